package server

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nhcd/internal/config"
	"nhcd/internal/stats"
	"nhcd/internal/version"
)

// traffic is the bytes that one loop has moved.
type traffic struct {
	bytesRead, bytesWritten atomic.Uint64

	_ [48]byte // a cache line per loop
}

// newTraffic must be called before the server serves.
func (s *Server) newTraffic() *traffic {
	s.traffic = append(s.traffic, new(traffic))
	return s.traffic[len(s.traffic)-1]
}

func (h host) Stats(group string) (rows stats.Rows, ok bool) {
	switch group {
	case "":
		if rows = h.allStats(); h.cfg.PlainStats == config.MemcachedRows {
			rows = slices.DeleteFunc(rows, isOwnRow)
		}
	case "nhcd":
		h.generalStats(&rows)
		rows = slices.DeleteFunc(rows, func(row stats.Row) bool { return !isOwnRow(row) })
	case "tiers":
		rows = h.cache.TierStats().TierRows()
	case "nhc":
		tiers := h.cache.TierStats()
		rows = append(tiers.PairRows(), tiers.WriteRows()...)
	case "drives":
		rows = h.cache.TierStats().DriveRows()
	case "curve":
		rows = h.cache.Curves().Rows()
	case "hotkeys":
		rows, _ = h.cache.HotKeys()
	case "settings":
		h.settings(&rows)
	case "items":
		h.itemStats(&rows)
	case "slabs":
		h.slabStats(&rows)
	case "conns":
		h.connectionStats(&rows)
	case "extstore":
		h.cache.ExtstorePages(&rows)
	default:
		return nil, false
	}
	rows.Since(*h.baseline.Load())
	return rows, true
}

// ownRows start the names that memcached 1.6.45 does not have in plain stats.
var ownRows = strings.Fields(`tier_ nhc_ nhcd_ engine client_memory_ recovered_items write_stalls evictions_ evicted_nonzero
	slab_reassign_evictions_nomem`)

func isOwnRow(row stats.Row) bool {
	return slices.ContainsFunc(ownRows, func(start string) bool { return strings.HasPrefix(row.Name, start) })
}

func (h host) ResetStats() {
	tiers := h.cache.TierStats()
	rows := slices.Concat(h.allStats(), tiers.DriveRows(), tiers.WriteRows())
	baseline := rows.Baseline()
	h.baseline.Store(&baseline)
	h.cache.ResetCurves()
}

func (s *Server) allStats() (rows stats.Rows) {
	s.generalStats(&rows)
	s.cache.ExtstoreStats(&rows)
	for name := range strings.FieldsSeq(foreignCounters) {
		rows.Add(name, 0)
	}
	tiers := s.cache.TierStats()
	return slices.Concat(rows, tiers.TierRows(), tiers.PairRows())
}

// foreignCounters are memcached's counters of mechanisms that nhcd does not have.
// Nothing of the kind ever happens, and monitors expect the keys.
const foreignCounters = `
	response_obj_oom response_obj_count response_obj_bytes read_buf_count read_buf_bytes read_buf_bytes_free read_buf_oom
	conn_yields
	hash_power_level hash_is_expanding slab_reassign_rescues slab_reassign_chunk_rescues slab_reassign_inline_reclaim
	slab_reassign_busy_items slab_reassign_busy_deletes slab_reassign_busy_nomem slab_reassign_evictions_nomem
	slab_reassign_last_busy_status slab_reassign_running
	lru_crawler_running lru_crawler_starts lru_maintainer_juggles malloc_fails log_worker_dropped
	unexpected_napi_ids round_robin_fallback evicted_active
	crawler_reclaimed crawler_items_checked lrutail_reflocked moves_to_cold moves_to_warm moves_within_lru
	direct_reclaims lru_bumps_dropped`

func (s *Server) generalStats(rows *stats.Rows) {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // fails only for a bad argument
	var bytesRead, bytesWritten uint64
	for _, t := range s.traffic {
		bytesRead += t.bytesRead.Load()
		bytesWritten += t.bytesWritten.Load()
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
	rows.Add("curr_connections", s.connections.count.Load())
	rows.Count("total_connections", s.connections.accepted.Load())
	rows.Count("rejected_connections", s.connections.rejected.Load())
	rows.Add("connection_structures", s.connections.count.Load())
	rows.Add("reserved_fds", reservedDescriptors(s.cfg.Threads))
	s.cache.CommandStats(rows)
	s.service.Stats(rows)
	rows.Count("bytes_read", bytesRead)
	rows.Count("bytes_written", bytesWritten)
	rows.Add("accepting_conns", 1-min(1, s.connections.paused.Load()))
	rows.Count("listen_disabled_num", s.connections.pauses.Load())
	rows.Count("time_in_listen_disabled_us", s.connections.pausedMicroseconds.Load())
	rows.Add("recovering", min(1, 100-s.cache.Recovered()))
	rows.Add("threads", s.cfg.Threads)
	s.cache.Events().Stats(rows)
	s.cache.StorageStats(rows)
	if s.certificates != nil {
		rows.Count("ssl_new_sessions", s.newTLSSessions.Load())
		rows.Count("ssl_handshake_errors", s.handshakeErrors.Load())
		rows.Add("time_since_server_cert_refresh", int64(s.certificates.Age().Seconds()))
	}
}
