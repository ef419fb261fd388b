# `docker compose up` plays a game, one process to a container. See docs/guides/deploy.md.
# This broker asks for no login. `ca3nony deploy` writes a secured deployment.

x-role: &role
  build: .
  # For a game with no end, RESTART=unless-stopped brings it back after a restart of Docker.
  restart: ${RESTART:-on-failure}
  environment: &broker
    CA3NONY_BROKER: mqtt://broker
    CA3NONY_WAIT: "0"
  depends_on:
    broker:
      condition: service_healthy

x-member: &member
  <<: *role
  # So that members are stopped first, and the clock hears them leave.
  depends_on:
    clock:
      condition: service_started

services:
  broker:
    image: eclipse-mosquitto:2.0
    restart: ${RESTART:-on-failure}
    volumes:
      - ./broker/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    ports:
      - 127.0.0.1:${BROKER_PORT:-1883}:1883
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n]
      interval: 2s
      timeout: 10s
      retries: 15

  clock:
    <<: *role
    command: [clock]
    environment:
      <<: *broker
      CA3NONY_AGENTS: ${AGENTS:-16}
      CA3NONY_RESOURCES: ${RESOURCES:-4}
      CA3NONY_EPISODES: ${EPISODES:-}
      CA3NONY_SEED: ${SEED:-}
      CA3NONY_STRATEGY: ${STRATEGY:-}
      CA3NONY_MIX: ${MIX:-}
      CA3NONY_QUOTA: ${QUOTA:-}
      CA3NONY_PRIVATE_DRAWS: ${PRIVATE_DRAWS:-}
      CA3NONY_ENFORCEMENT: ${ENFORCEMENT:-}
      CA3NONY_DEADLINE: ${DEADLINE:-}
      CA3NONY_SLOT: ${SLOT:-}
      CA3NONY_KEEP_SLOTS: ${KEEP_SLOTS:-}
    volumes:
      - runs:/data/runs

  authority:
    <<: *member
    command: [authority]
    deploy:
      replicas: ${RESOURCES:-4}

  agent:
    <<: *member
    command: [agent, --secret-file, /tmp/secret]  # Where draws are private, a restart keeps them.
    deploy:
      replicas: ${AGENTS:-16}

  watch:
    <<: *role
    command: [watch, --run, default, --host, 0.0.0.0, --port, "8380"]
    ports:
      - 127.0.0.1:${WATCH_PORT:-8380}:8380

volumes:
  runs:
