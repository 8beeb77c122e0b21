package emulate

import (
	"testing"
	"time"
)

func TestReadsAndWritesShareOneQueueAndLatenciesOverlap(t *testing.T) {
	const ms = time.Millisecond
	d := New(&Profile{ReadBandwidth: 1e6, WriteBandwidth: 0.5e6, Latency: 10 * ms})
	got := [...]time.Duration{d.Read(0, 1000), d.Write(0, 1000), d.Read(ms, 1000), d.Read(100*ms, 1000)}
	if want := [...]time.Duration{11 * ms, 13 * ms, 14 * ms, 111 * ms}; got != want {
		t.Errorf("accesses end at %v, want %v", got, want)
	}
}

func TestMissingBandwidthIsUnlimited(t *testing.T) {
	d := New(&Profile{Latency: time.Second})
	if d.Write(0, 1<<30); d.Read(0, 1<<30) != time.Second {
		t.Error("a read waited for more than the latency")
	}
}
