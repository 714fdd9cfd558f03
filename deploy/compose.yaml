# A feed and a daemon for H1. They share the host's network, so every socket stays on loopback.
x-chirpsieve: &chirpsieve
  build: { context: .., dockerfile: deploy/Dockerfile }
  network_mode: host
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  feed:
    <<: *chirpsieve
    command: [feed, /frames, --watch, --ifo, H1, --endpoint, "tcp://127.0.0.1:5555"]
    volumes:
      - ${FRAMES:?set FRAMES to the directory of low-latency frames}:/frames:ro

  daemon:
    <<: *chirpsieve
    volumes:
      - ./H1.toml:/etc/chirpsieve/config.toml:ro
      - state:/var/lib/chirpsieve
      - cache:/var/cache/chirpsieve
    healthcheck:
      test: [CMD, chirpsieve, status, /etc/chirpsieve/config.toml]
      interval: 30s
      start_period: 2m

volumes:
  state:
  cache:
