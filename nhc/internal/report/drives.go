package report

import (
	"fmt"
	"sync/atomic"

	"nhcd/internal/stats"
	"nhcd/nhc/internal/count"
	"nhcd/nhc/internal/scheduler"
	"nhcd/nhc/internal/store"
)

func stateOf(isWell bool) string {
	if isWell {
		return "ok"
	}
	return "failed"
}

func amplification(written int64, arrived uint64) string {
	if arrived == 0 {
		return "1.000"
	}
	return fmt.Sprintf("%.3f", float64(written)/float64(arrived))
}

// driveStats returns the figures of each drive of tier t, in the order of the configuration.
func (r *Report) driveStats(t int) (drives []stats.Drive) {
	s := r.catalog.Stores[t]
	for _, d := range s.AllDrives() {
		drives = append(drives, stats.Drive{Path: d.Path, FormerTier: d.FormerTier, Rows: stats.Rows{{Name: "state", Value: "missing"}}})
	}
	for _, d := range s.Drives {
		total := func(pick func(*count.Drive) *atomic.Uint64) uint64 {
			return r.counts.Sum(func(n *count.Set) *atomic.Uint64 { return pick(&n.Drives[d.Ordinal]) })
		}
		faults, isWell := d.Faults()
		reads := total(func(n *count.Drive) *atomic.Uint64 { return &n.Reads })
		rewritten := d.Appended.KeptBytes.Load()
		written := d.Appended.Bytes.Load()

		var rows stats.Rows
		rows.Add("state", stateOf(isWell))
		rows.Count("reads", reads)
		rows.Count("read_bytes", total(func(n *count.Drive) *atomic.Uint64 { return &n.ReadBytes }))
		rows.Add("read_latency_us", fmt.Sprintf("%.2f", r.driveLatencies[d.Ordinal].microseconds(r.driveLatency(d))))
		rows.Add("items", d.Log.Records())
		rows.Add("bytes", d.Log.Usage().Bytes)
		rows.Add("limit_bytes", d.Size)
		rows.Count("writes", d.Appended.Records.Load())
		rows.Count("written_bytes", written)
		rows.Count("rewritten_bytes", rewritten)
		rows.Count("device_written_bytes", uint64(d.Written()))
		rows.Count("ledger_written_bytes", uint64(d.LedgerWritten()))
		rows.Add("write_amplification", amplification(d.Written(), written-rewritten))
		rows.Count("evictions", total(func(n *count.Drive) *atomic.Uint64 { return &n.Evictions }))
		rows.Count("errors", faults+d.FailedReads())
		drives[d.Number].Rows = rows
	}
	return drives
}

func (r *Report) driveLatency(d *store.Drive) (total scheduler.Histogram) {
	for _, set := range r.counts.All() {
		total.Count += set.Drives[d.Ordinal].Reads.Load()
		total.Nanoseconds += set.Drives[d.Ordinal].Nanoseconds.Load()
	}
	return total
}
