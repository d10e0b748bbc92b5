# A daemon, a mock cluster, Prometheus and Grafana, to look at on one machine:
#   docker compose --file deploy/compose.yml up --build
# Nothing here authenticates, so the ports are published on the host's loopback only.
name: tausched

x-tausched: &tausched
  build: {context: .., dockerfile: deploy/Dockerfile}

# All share the daemon's network, so its gRPC port stays on loopback.
x-beside-the-daemon: &beside
  network_mode: service:daemon
  restart: unless-stopped

services:
  daemon:
    <<: *tausched
    environment:
      TAUSCHED_METRICS: 0.0.0.0:7471
      TAUSCHED_ALLOW_UNAUTHENTICATED: "true"
      TAUSCHED_STATE_DIR: /var/lib/tausched
      TAUSCHED_TAU: "60"
    volumes:
      - state:/var/lib/tausched
    ports:
      - 127.0.0.1:7471:7471  # the status page
      - 127.0.0.1:9090:9090  # Prometheus
      - 127.0.0.1:3000:3000  # Grafana

  # Plays the workload, and is then started again.
  mock:
    <<: [*tausched, *beside]
    command: [mock, /examples/power-cap.json, --preemption, suspend, --estimates, learned]
    volumes:
      - ../examples:/examples:ro

  prometheus:
    <<: *beside
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro

  grafana:
    <<: *beside
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tausched.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  state:
