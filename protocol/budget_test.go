package protocol

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyClientsThatHaveStalledAreClosedForThoseThatWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHubWith(t, "{client_memory: 16MiB, tiers: [{kind: dram, size: 64MiB}]}")
		time.Sleep(time.Second) // a time of 0 means none
		sessions := make([]*Session, 30)
		for n := range sessions {
			_, sessions[n] = converse(h, "set k 0 0 900000\r\n")
		}
		slow, trickling, silent, waiter := sessions[0], sessions[1], sessions[2], sessions[len(sessions)-1]
		if !silent.WantsInput() || waiter.WantsInput() {
			t.Fatal("the first should have their room, and the last should wait for it")
		}

		for second := 1; second <= 3; second++ {
			time.Sleep(time.Second)
			slow.Receive([]byte(strings.Repeat("v", progress)))
			trickling.Receive([]byte("v"))
			if closed := h.CloseStalled(sessions); (closed > 0) != (second == 3) {
				t.Fatalf("%d were closed after %d s", closed, second)
			}
		}
		if slow.Evicted() || waiter.Evicted() {
			t.Errorf("the slow one was closed: %v; the one that waited: %v", slow.Evicted(), waiter.Evicted())
		}
		for _, s := range []*Session{trickling, silent} {
			if got := string(s.Output()); got != errReadMemory {
				t.Errorf("a stalled client got %q", got)
			}
		}
	})
}
