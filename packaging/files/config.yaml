# /usr/share/doc/nhcd/docs/configuration.md describes every key. To check a change:
#   sudo -u nhcd nhcd --check --config /etc/nhcd/config.yaml

listen: ["127.0.0.1:11211"]   # host:port, or unix:/run/nhcd/socket with socket_access: group
admin: "127.0.0.1:11280"      # the live page, /metrics and /healthz; or off
max_downtime: 5m              # after longer, clients may have written elsewhere, so it starts cold

tiers:                        # fastest first
  - kind: dram
    size: 256MiB

  # - kind: pmem
  #   path: /mnt/pmem/nhcd    # the unit needs ReadWritePaths=/mnt/pmem
  #   size: 16GiB

  - kind: flash
    path: /var/lib/nhcd/flash
    size: 1GiB
