package server

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nhcd/internal/stats"
	"nhcd/internal/version"
)

// loopStats is the protocol.Host of one event loop, and holds its counters.
type loopStats struct {
	server *Server

	bytesRead, bytesWritten, tooLarge atomic.Uint64

	_ [32]byte // a cache line per loop
}

func (l *loopStats) SetVerbosity(level int) { l.server.setVerbosity(level) }

func (l *loopStats) CountTooLarge() { l.tooLarge.Add(1) }

func (l *loopStats) Stats(group string) (rows stats.Rows, ok bool) {
	s := l.server
	switch group {
	case "":
		s.generalStats(&rows)
		s.cache.TierStats(&rows)
		s.cache.RoutingStats(&rows)
	case "tiers":
		s.cache.TierStats(&rows)
	case "nhc":
		s.cache.RoutingStats(&rows)
	default:
		return nil, false
	}
	return rows, true
}

// foreignCounters are memcached's counters of mechanisms that nhcd does not have.
// Nothing of the kind ever happens, and monitors expect the keys.
const foreignCounters = `
	response_obj_oom response_obj_count response_obj_bytes read_buf_count read_buf_bytes read_buf_bytes_free read_buf_oom
	cmd_meta get_flushed auth_cmds auth_errors listen_disabled_num time_in_listen_disabled_us conn_yields
	hash_power_level hash_is_expanding slab_reassign_rescues slab_reassign_chunk_rescues slab_reassign_inline_reclaim
	slab_reassign_busy_items slab_reassign_busy_deletes slab_reassign_busy_nomem slab_reassign_evictions_nomem
	slab_reassign_last_busy_status slab_reassign_running
	lru_crawler_running lru_crawler_starts lru_maintainer_juggles malloc_fails
	log_worker_dropped log_worker_written log_watcher_skipped log_watcher_sent log_watchers
	unexpected_napi_ids round_robin_fallback slab_global_page_pool expired_unfetched evicted_unfetched evicted_active
	crawler_reclaimed crawler_items_checked lrutail_reflocked moves_to_cold moves_to_warm moves_within_lru
	direct_reclaims lru_bumps_dropped`

func (s *Server) generalStats(rows *stats.Rows) {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // fails only for a bad argument
	var bytesRead, bytesWritten, tooLarge uint64
	for _, l := range s.loops {
		bytesRead += l.bytesRead.Load()
		bytesWritten += l.bytesWritten.Load()
		tooLarge += l.tooLarge.Load()
	}

	rows.Add("pid", os.Getpid())
	rows.Add("uptime", int64(s.clock.Now().Seconds()))
	rows.Add("time", s.clock.Unix())
	rows.Add("version", version.Memcached)
	rows.Add("nhcd_version", version.NHCD)
	rows.Add("libevent", "none")
	rows.Add("engine", s.engine.name())
	rows.Add("pointer_size", strconv.IntSize)
	rows.Add("rusage_user", fmt.Sprintf("%d.%06d", usage.Utime.Sec, usage.Utime.Usec))
	rows.Add("rusage_system", fmt.Sprintf("%d.%06d", usage.Stime.Sec, usage.Stime.Usec))
	rows.Add("max_connections", s.cfg.MaxConnections)
	rows.Add("curr_connections", s.connections.Load())
	rows.Add("total_connections", s.accepted.Load())
	rows.Add("rejected_connections", s.rejected.Load())
	rows.Add("connection_structures", s.connections.Load())
	rows.Add("reserved_fds", reservedDescriptors(len(s.loops)))
	s.cache.CommandStats(rows)
	rows.Add("store_too_large", tooLarge)
	rows.Add("bytes_read", bytesRead)
	rows.Add("bytes_written", bytesWritten)
	rows.Add("accepting_conns", 1)
	rows.Add("threads", len(s.loops))
	s.cache.StorageStats(rows)
	for name := range strings.FieldsSeq(foreignCounters) {
		rows.Add(name, 0)
	}
}
