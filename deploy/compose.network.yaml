# Two feeds, a daemon for H1 and L1, and its alerts. Every socket stays on the host's loopback,
# unless DELIVERY names a service: see H1L1.env.
x-chirpsieve: &chirpsieve
  build: { context: .., dockerfile: deploy/Dockerfile, args: { EXTRAS: "[dask,gracedb,kafka,skymap]" } }
  network_mode: host
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  feed-h1:
    <<: *chirpsieve
    command: [feed, /frames, --watch, --ifo, H1, --endpoint, "tcp://127.0.0.1:5555"]
    volumes:
      - ${H1_FRAMES:?set H1_FRAMES to the directory of low-latency frames}:/frames:ro

  feed-l1:
    <<: *chirpsieve
    command: [feed, /frames, --watch, --ifo, L1, --endpoint, "tcp://127.0.0.1:5558"]
    volumes:
      - ${L1_FRAMES:?set L1_FRAMES to the directory of low-latency frames}:/frames:ro

  daemon:
    <<: *chirpsieve
    volumes:
      - ./H1L1.toml:/etc/chirpsieve/config.toml:ro
      - state:/var/lib/chirpsieve
      - cache:/var/cache/chirpsieve
    healthcheck:
      test: [CMD, chirpsieve, status, /etc/chirpsieve/config.toml]
      interval: 30s
      start_period: 2m

  alerts:
    <<: *chirpsieve
    depends_on: [daemon]
    environment: { HOME: /tmp, XDG_CONFIG_HOME: /etc/chirpsieve }
    command: >-
      alerts /var/lib/chirpsieve/H1L1/events.sqlite --follow --sky-maps
      --output /var/lib/chirpsieve/H1L1/alerts ${DELIVERY:-}
    volumes:
      # - ./hop:/etc/chirpsieve/hop:ro  # auth.toml, of user 10001 and mode 0600
      - state:/var/lib/chirpsieve
      - cache:/var/cache/chirpsieve

volumes:
  state:
  cache:
