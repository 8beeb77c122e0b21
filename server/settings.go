package server

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"nhcd/internal/config"
	"nhcd/internal/stats"
	"nhcd/internal/watch"
)

// foreignSettings are those of mechanisms that nhcd does not have, and so are off.
// Monitors expect the keys.
const foreignSettings = `growth_factor=0 chunk_size=0 reqs_per_event=0 hashpower_init=0
	slab_automove_ratio=0 slab_automove_window=0 slab_chunk_max=0 lru_crawler_sleep=0 lru_crawler_tocrawl=0
	tail_repair_time=0 lru_maintainer_thread=no lru_segmented=no hot_lru_pct=0 warm_lru_pct=0 hot_max_factor=0
	warm_max_factor=0 temp_lru=no temporary_ttl=0 worker_logbuf_size=0 read_buf_mem_limit=0 inline_ascii_response=no
	ssl_kernel_tls=no num_napi_ids=0`

// extstoreSettings are the same, and are 0.
const extstoreSettings = `ext_item_size ext_item_age ext_low_ttl ext_recache_rate ext_wbuf_size ext_compact_under
	ext_drop_under ext_max_sleep ext_max_frag slab_automove_freeratio`

// fixedSettings are true of every nhcd.
const fixedSettings = `slab_reassign=yes slab_automove=1 lru_crawler=yes hash_algorithm=xxh64
	num_threads_per_udp=1 watcher_logbuf_size=262144 ssl_keyformat=1 ssl_wbuf_size=16384 client_flags_size=4`

// settings appends the rows of stats settings.
func (s *Server) settings(rows *stats.Rows) {
	cfg := s.cfg
	rows.Add("maxbytes", s.cache.DRAMSize())
	rows.Add("maxconns", cfg.MaxConnections)
	rows.Add("maxconns_fast", stats.YesNo(!cfg.QueueConnections))
	s.listenSettings(rows)
	rows.Add("verbosity", s.verbosity.Load())
	rows.Add("oldest", s.cache.LastFlush())
	if cfg.Evictions {
		rows.Add("evictions", "on")
	} else {
		rows.Add("evictions", "off")
	}
	rows.Add("shutdown_command", stats.YesNo(cfg.Allow.Shutdown))
	rows.Add("num_threads", cfg.Threads)
	rows.Add("stat_key_prefix", string(cfg.PrefixDelimiter))
	rows.Add("detail_enabled", stats.YesNo(s.cache.Events().Wants(watch.Prefixes)))
	rows.Add("cas_enabled", stats.YesNo(cfg.CAS))
	rows.Add("auth_enabled_sasl", stats.YesNo(cfg.Auth.SASLFile != ""))
	rows.Add("auth_enabled_ascii", stats.YesNo(cfg.Auth.File != ""))
	rows.Add("item_size_max", cfg.MaxItemSize)
	rows.Add("flush_enabled", stats.YesNo(cfg.Allow.FlushAll))
	rows.Add("dump_enabled", stats.YesNo(cfg.Allow.Dump))
	rows.Add("idle_timeout", int64(cfg.IdleTimeout.Seconds()))
	rows.Add("track_sizes", stats.YesNo(cfg.TrackSizes))
	rows.Add("memory_file", cmp.Or(cfg.MemoryFile, "(null)"))

	tls := cfg.TLS
	if s.certificates != nil {
		tls = s.certificates.Settings()
	}
	rows.Add("ssl_enabled", stats.YesNo(tls.Cert != ""))
	rows.Add("ssl_chain_cert", cmp.Or(tls.Cert, "(null)"))
	rows.Add("ssl_key", cmp.Or(tls.Key, "(null)"))
	// memcached prints OpenSSL's bits here, not the number that it was given.
	rows.Add("ssl_verify_mode", map[config.Verify]int{config.VerifyRequest: 1, config.VerifyRequire: 3}[tls.Verify])
	rows.Add("ssl_ciphers", cmp.Or(tls.Ciphers, "NULL"))
	rows.Add("ssl_ca_cert", cmp.Or(tls.CA, "NULL"))
	rows.Add("ssl_session_cache", stats.YesNo(tls.SessionCache))
	rows.Add("ssl_min_version", tls.MinVersion)

	for setting := range strings.FieldsSeq(fixedSettings + " " + foreignSettings) {
		name, value, _ := strings.Cut(setting, "=")
		rows.Add(name, value)
	}
	for name := range strings.FieldsSeq(extstoreSettings) {
		rows.Add(name, 0)
	}
	rows.Add("ext_drop_unread", "no")
}

func (s *Server) listenSettings(rows *stats.Rows) {
	var (
		tcpPort, udpPort int
		socket           string
		hosts            []string
	)
	speaks := s.cfg.Protocol
	for _, a := range slices.Backward(s.Addresses()) {
		switch speaks = a.Protocol; {
		case a.Path != "":
			socket = a.Path
		case a.UDP:
			udpPort = a.Port
		default:
			tcpPort, hosts = a.Port, slices.Insert(hosts, 0, a.Host)
		}
	}
	rows.Add("tcpport", tcpPort)
	rows.Add("udpport", udpPort)
	rows.Add("inter", cmp.Or(strings.Join(hosts, ","), "NULL"))
	rows.Add("domain_socket", cmp.Or(socket, "NULL"))
	rows.Add("umask", fmt.Sprintf("%o", s.cfg.SocketMode))
	rows.Add("tcp_backlog", s.cfg.Backlog)
	rows.Add("binding_protocol", strings.Replace(string(speaks), "auto", "auto-negotiate", 1))
}
