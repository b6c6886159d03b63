# Lets workers on other machines join. docs/cluster.md explains the four variables.
x-psiserve: &psiserve
  environment:
    PSISERVE_BROKER_URL: redis://:${PSISERVE_PASSWORD:?}@${PSISERVE_HEAD:?}:6379/0
    PSISERVE_DATABASE_URL: postgresql://psiserve:${PSISERVE_PASSWORD:?}@${PSISERVE_HEAD:?}/psiserve
    PSISERVE_TOKENS: ${PSISERVE_TOKENS:?}
    # Kernels and FFT plans suit one kind of CPU, so they stay off the shared folder.
    PSISERVE_CACHE_DIR: /home/psiserve/cache
    NUMBA_CACHE_DIR: /home/psiserve/cache/numba
  volumes:
    # Docker would otherwise give the folder the image's owner, which NFS refuses.
    - {type: volume, source: shared, target: /data, volume: {nocopy: true}}
    - home:/home/psiserve
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: psiserve
      POSTGRES_PASSWORD: ${PSISERVE_PASSWORD:?}
    ports:
      - ${PSISERVE_HEAD:?}:5432:5432
    volumes:
      - ledger:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, psiserve]
      interval: 2s
      timeout: 2s
      retries: 30

  redis:
    command: [redis-server, --save, "", --appendonly, "no", --requirepass, "${PSISERVE_PASSWORD:?}"]
    environment:
      REDISCLI_AUTH: ${PSISERVE_PASSWORD:?}
    ports:
      - ${PSISERVE_HEAD:?}:6379:6379

  api:
    <<: *psiserve
    ports:
      - ${PSISERVE_HEAD:?}:8000:8000

  worker:
    <<: *psiserve

volumes:
  home:
  ledger:
  shared:
    driver_opts:
      type: none
      o: bind
      device: ${PSISERVE_SHARED:?}
