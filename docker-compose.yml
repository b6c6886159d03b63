name: psiserve

x-psiserve: &psiserve
  build: .
  init: true
  restart: unless-stopped
  environment:
    PSISERVE_BROKER_URL: redis://redis:6379/0
    PSISERVE_TOKENS: ${PSISERVE_TOKENS:-}
    PSISERVE_GRACE_SECONDS: "110"
  # A named volume, because SQLite's log gets corrupted on macOS bind mounts.
  volumes:
    - data:/data
  depends_on:
    redis:
      condition: service_healthy

services:
  # It keeps nothing on disk and publishes no port: the ledger can refill it.
  redis:
    image: redis:7-alpine
    command: [redis-server, --save, "", --appendonly, "no"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      timeout: 2s
      retries: 15

  api:
    <<: *psiserve
    command: [psiserve, api, --host, 0.0.0.0, --port, "8000"]
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as u; u.urlopen("http://127.0.0.1:8000/healthz", timeout=4)
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *psiserve
    command: [psiserve, worker]
    # Longer than PSISERVE_GRACE_SECONDS: time to finish a step and write a checkpoint.
    stop_grace_period: 2m
    healthcheck:
      test: [CMD, python, -m, psiserve_worker.health]
      interval: 30s
      timeout: 20s
      start_period: 2m

volumes:
  data:
