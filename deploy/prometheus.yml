# Scrapes a daemon on the same host: prometheus --config.file=deploy/prometheus.yml
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: tausched
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:7471"]
    # For a daemon with TLS and identities:
    # scheme: https
    # tls_config: {ca_file: /etc/prometheus/tausched-ca.crt}
    # authorization: {credentials_file: /etc/prometheus/tausched.token}
