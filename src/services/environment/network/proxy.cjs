// Loaded into each Node process of a confined run. Node's fetch and its default agents ignore
// HTTPS_PROXY, so this sends what they would connect to through the proxy's tunnel.
"use strict";

const http = require("http");
const net = require("net");

/** @typedef {(error: Error | null, socket?: net.Socket) => void} Connected */

const proxy = /:(\d+)$/.exec(process.env.HTTPS_PROXY || "");
// Taken now, since a test may replace it with a mock.
const request = http.request;

/** @param {string} host */
function isLoopback(host) {
  return /^(localhost|.*\.localhost|127\.[\d.]+|0\.0\.0\.0|\[?::1?\]?)$/.test(host);
}

/**
 * @param {string} host
 * @param {string | number} port
 * @param {Connected} done
 */
function tunnel(host, port, done) {
  const path = `${net.isIPv6(host) ? `[${host}]` : host}:${port}`;
  request({ host: "127.0.0.1", port: proxy && proxy[1], method: "CONNECT", path, agent: false })
    .on("connect", (answer, socket) => {
      if (answer.statusCode === 200) return done(null, socket);
      socket.destroy();
      done(new Error(answer.statusMessage));
    })
    .on("error", done)
    .end();
}

/**
 * @param {any} agent
 * @param {boolean} isSecure
 */
function leadAgent(agent, isSecure) {
  const connect = agent.createConnection.bind(agent);
  agent.createConnection = (/** @type {any} */ options, /** @type {Connected} */ done) => {
    if (options.socketPath || isLoopback(options.host)) return connect(options, done);
    tunnel(options.host, options.port, (error, socket) =>
      done(error, socket && isSecure ? connect({ ...options, socket }) : socket));
  };
}

/**
 * Makes a connection for undici, which is behind fetch.
 * @param {{hostname: string, port: string, protocol: string, servername?: string}} target
 * @param {Connected} done
 */
function connectForFetch({ hostname, port, protocol, servername }, done) {
  const [host, isSecure] = [hostname.replace(/^\[|\]$/g, ""), protocol === "https:"];
  /** @type {Connected} */
  const secure = (error, socket) => {
    if (!socket || !isSecure) return done(error, socket);
    const name = servername || (net.isIP(host) ? undefined : host);
    whenReady(require("tls").connect({ socket, host, servername: name }), "secureConnect", done);
  };
  const number = Number(port) || (isSecure ? 443 : 80);
  if (isLoopback(host)) whenReady(net.connect(number, host), "connect", secure);
  else tunnel(host, number, secure);
}

/**
 * @param {net.Socket} socket
 * @param {string} event
 * @param {Connected} done
 */
function whenReady(socket, event, done) {
  socket.once("error", done).once(event, () => done(null, socket.removeListener("error", done)));
}

function leadFetch() {
  const global = /** @type {any} */ (globalThis);
  const [fetch, key] = [global.fetch, Symbol.for("undici.globalDispatcher.1")];
  /** @type {any} */
  let dispatcher;
  global.fetch = (/** @type {any} */ input, /** @type {any} */ options) => {
    // This loads undici, and with it the default dispatcher.
    new global.Headers();
    const usual = global[key];
    if (!usual || usual.constructor.name !== "Agent") return fetch(input, options);
    dispatcher = dispatcher || new usual.constructor({ connect: connectForFetch });
    return fetch(input, { dispatcher, ...options });
  };
}

if (proxy && !process.versions.bun) {
  leadAgent(http.globalAgent, false);
  leadAgent(require("https").globalAgent, true);
  if (typeof fetch === "function") leadFetch();
}
