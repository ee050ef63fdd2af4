# From the repository's root: docker build -f deploy/Dockerfile -t samovar .

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --root /out

FROM mambaorg/micromamba:2.9.0 AS micromamba

FROM node:22-bookworm-slim
ARG CLAUDE_CODE_VERSION=2.1.353
ARG POETRY_VERSION=2.5.3
ARG UV_VERSION=0.13.15
# The bot's own tools, and those of Node and Python projects. pip and npm need the compiler for
# packages that come without a binary. The bot installs other toolchains with micromamba.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        bubblewrap ca-certificates curl git git-lfs gnupg openssh-client tini \
        build-essential python-is-python3 python3 python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/python-tools \
    && /opt/python-tools/bin/pip install --no-cache-dir "poetry==${POETRY_VERSION}" "uv==${UV_VERSION}" \
    && ln -s /opt/python-tools/bin/poetry /opt/python-tools/bin/uv /usr/local/bin/ \
    && corepack enable pnpm yarn \
    && npm install -g "@anthropic-ai/claude-code@${CLAUDE_CODE_VERSION}" \
    && npm cache clean --force \
    && useradd --uid 10001 --user-group --create-home samovar \
    && install -d -m 700 -o samovar -g samovar /var/lib/samovar
COPY --from=micromamba /bin/micromamba /usr/local/bin/micromamba
COPY --from=build /out/bin/samovar /usr/local/bin/samovar

USER 10001:10001
# `samovar init` writes its settings and secrets to the working folder, so that is the volume.
WORKDIR /var/lib/samovar
ENV SAMOVAR_DATA_DIR=/var/lib/samovar
ENV SAMOVAR_LISTEN=0.0.0.0:8420
# For a project that names no version. Asking for the latest fails behind some registry mirrors.
ENV COREPACK_DEFAULT_TO_LATEST=0
VOLUME /var/lib/samovar
EXPOSE 8420
HEALTHCHECK CMD ["curl", "-fsS", "--noproxy", "*", "http://127.0.0.1:8420/healthz"]
ENTRYPOINT ["tini", "--", "samovar"]
CMD ["serve"]
