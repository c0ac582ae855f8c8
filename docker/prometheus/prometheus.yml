global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files: [rules.yml]

scrape_configs:
  - job_name: ratewire
    static_configs:
      - targets: ["s1:9747", "s2:9747", "s3:9747"]
