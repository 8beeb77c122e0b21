# Three tiers under ./data. docs/configuration.md describes every key.

listen: ["127.0.0.1:11211"]   # host:port, or unix:PATH
admin: "127.0.0.1:11280"      # the live page, /metrics and /healthz; or off
log_format: text              # text | json
threads: 0                    # event loops; 0 is one per CPU, if the memory allows
engine: auto                  # auto | uring | epoll | evio
max_connections: 1024
max_item_size: 1MiB
restart: warm                 # warm | cold
# warm_from: 10.0.0.1:11211   # a memcached or nhcd that a cold start copies

nhc:                          # how each tier shares its reads with the next
  scheduler: adaptive         # adaptive | orthus | fixed | off (classic caching)
  target: throughput          # throughput | avg_latency | p99_latency

tiers:                        # fastest first
  - kind: dram
    size: 256MiB              # covers its items, and the index and buffers of all tiers
    write_policy: write-back  # write-back | write-through | write-around
    promotion: adaptive       # adaptive | always | fussy | roi

  - kind: pmem
    path: data/pmem           # a file, best on a DAX mount, or a devdax device
    size: 512MiB

  - kind: flash
    path: data/flash          # a file or a block device
    size: 2GiB
    # write_budget: 500GB/day # the most that may be written to it
    # To watch shedding on any machine, slow a tier down:
    # emulate: {read_bandwidth: 60MB/s, write_bandwidth: 40MB/s, latency: 4ms}
