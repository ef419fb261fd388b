# Two of the game's agents play a strategy file of your own:
#   docker compose -f docker-compose.yml -f examples/own-strategy.yml up --scale agent=14
services:
  mine:
    build: .
    restart: on-failure
    command: [agent, --broker, "mqtt://broker", --wait, "0", --strategy, "/mine.py:Stubborn,patience=3"]
    volumes:
      - ./examples/stubborn.py:/mine.py:ro
    depends_on: [clock]
    deploy:
      replicas: 2
