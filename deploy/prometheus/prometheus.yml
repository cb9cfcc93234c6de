global:
  scrape_interval: 1s
  evaluation_interval: 1s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: coldspin
    authorization:
      credentials_file: /tmp/coldspin-token
    static_configs:
      - targets: ["coldspin:8080"]
