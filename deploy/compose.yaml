# A server and two sites on one machine, to try a consortium out. Between hospitals, each runs only its own service.
#   export NORTH_DATA=/path/to/recordings SOUTH_DATA=/path/to/others
#   docker compose -f deploy/compose.yaml up --build --detach
#   docker compose -f deploy/compose.yaml run --rm train
name: fedapnea

x-fedapnea: &fedapnea
  image: fedapnea
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-service: &service
  <<: *fedapnea
  restart: on-failure
  depends_on:
    enrol:
      condition: service_completed_successfully

services:
  enrol:
    <<: *fedapnea
    build:
      context: ..
      dockerfile: deploy/Containerfile
    command: [enrol.sh, /srv, /data, server, "9443", north, south]
    network_mode: none
    volumes:
      - server:/srv/server
      - north:/srv/north
      - south:/srv/south
      - ${NORTH_DATA:?Name a folder of recordings}:/data/north:ro
      - ${SOUTH_DATA:?Name a folder of recordings}:/data/south:ro

  server:
    <<: *service
    command: [fedapnea, server, start, /srv/server]
    volumes:
      - server:/srv/server

  north:
    <<: *service
    command: [fedapnea, site, start, /srv/north]
    volumes:
      - north:/srv/north
      - ${NORTH_DATA}:/data/north:ro

  south:
    <<: *service
    command: [fedapnea, site, start, /srv/south]
    volumes:
      - south:/srv/south
      - ${SOUTH_DATA}:/data/south:ro

  # It reaches the server through the socket in the server's folder.
  train:
    <<: *fedapnea
    profiles: [train]
    command: [fedapnea, server, train, /srv/server, --out, /srv/runs/first, --min-sites, "2", --wait, "120"]
    network_mode: none
    volumes:
      - server:/srv/server
      - runs:/srv/runs

networks:
  default:
    internal: true

volumes:
  server:
  north:
  south:
  runs:
