# Peers alone, with no clock and no authority, until they are stopped. See docs/how-it-works/peers.md.
#   docker compose -f examples/peers.yml up --build
x-role: &role
  build: ..
  restart: on-failure
  environment:
    CA3NONY_BROKER: mqtt://broker
    CA3NONY_WAIT: "0"
    CA3NONY_CONTEXT: ${CONTEXT:-agreed}
    CA3NONY_AGENTS: ${PEERS:-16}
    CA3NONY_RESOURCES: ${RESOURCES:-4}
    CA3NONY_STRATEGY: ${STRATEGY:-}
    CA3NONY_SLOT: ${SLOT:-100ms}
  depends_on: [broker]

services:
  broker:
    image: eclipse-mosquitto:2.0
    restart: on-failure
    volumes:
      - ../broker/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    ports:
      - 127.0.0.1:${BROKER_PORT:-1883}:1883

  peer:
    <<: *role
    command: [peer]
    deploy:
      replicas: ${PEERS:-16}

  observer:
    <<: *role
    command: [observe]
    depends_on: [broker, peer]  # So that it is stopped first, and its summary is of the whole game.
    volumes:
      - runs:/data/runs

  watch:
    <<: *role
    command: [watch, --run, default, --host, 0.0.0.0, --port, "8380"]
    ports:
      - 127.0.0.1:${WATCH_PORT:-8380}:8380

volumes:
  runs:
