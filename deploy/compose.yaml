# Gitea and the bot on one machine. docs/deploy.md has the steps; the values come from ./.env.
name: samovar

services:
  gitea:
    image: gitea/gitea:1.25-rootless
    restart: unless-stopped
    environment:
      GITEA__server__ROOT_URL: "${ROOT_URL:-http://localhost:3000/}"
      # Gitea sends no webhook to a private address that is not named here.
      GITEA__webhook__ALLOWED_HOST_LIST: "external,samovar"
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - gitea-data:/var/lib/gitea
      - gitea-config:/etc/gitea

  samovar:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    depends_on:
      - gitea
    environment:
      GITEA_URL: "http://gitea:3000"
      # Leave these two empty if `samovar init` sets the bot up.
      GITEA_TOKEN: "${GITEA_TOKEN:-}"
      SAMOVAR_REPOS: "${SAMOVAR_REPOS:-}"
      ANTHROPIC_API_KEY: "${ANTHROPIC_API_KEY:-}"
      TELEGRAM_BOT_TOKEN: "${TELEGRAM_BOT_TOKEN:-}"
      TELEGRAM_CHAT_ID: "${TELEGRAM_CHAT_ID:-}"
      # Landlock closes only a part of the network: see docs/network.md.
      SAMOVAR_SANDBOX__NETWORK: "confined"
      # Gitea reaches the bot at the first address, and browsers at the second.
      SAMOVAR_PUBLIC_URL: "http://samovar:8420"
      SAMOVAR_DASHBOARD__URL: "${DASHBOARD_URL:-http://localhost:8420}"
    ports:
      - "127.0.0.1:8420:8420"
    volumes:
      - samovar-data:/var/lib/samovar
    # Docker forbids the namespaces that bubblewrap needs, so the sandbox is Landlock.
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    mem_limit: 8g
    pids_limit: 4096
    # Running jobs get 20 seconds, and then over two minutes to save their work.
    stop_grace_period: 190s

volumes:
  gitea-data:
  gitea-config:
  samovar-data:
