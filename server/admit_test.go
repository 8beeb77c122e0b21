package server

import (
	"testing"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

func TestClientsBeyondTheLimitWaitIfTheyAreToldTo(t *testing.T) {
	onEachEngine(t, func(t *testing.T, engine string) {
		s := start(t, engine, "max_connections: 2", func(cfg *config.Config) { cfg.QueueConnections = true })
		monitor, last := connect(t, s), connect(t, s)
		last.expect("mn\r\n", "MN\r\n")
		waiting := []*client{connect(t, s), connect(t, s), connect(t, s)}
		testenv.Eventually(t, "the listener to pause", func() bool { return monitor.stats("")["accepting_conns"] == "0" })
		for _, c := range waiting {
			testenv.Must(t, last.Close())
			c.expect("mn\r\n", "MN\r\n")
			last = c
		}
		if stats := monitor.stats(""); stats["rejected_connections"] != "0" || stats["listen_disabled_num"] == "0" {
			t.Errorf("%s were refused, in %s pauses", stats["rejected_connections"], stats["listen_disabled_num"])
		}
		connect(t, s) // and one that still waits does not hold up the stop
	})
}
