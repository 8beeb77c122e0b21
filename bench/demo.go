package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"nhcd/internal/launch"
)

// demo swings between 1 and 64 clients until it is interrupted, or for ten minutes.
func demo(l *lab, _ *report) error {
	const swing, mostClients = 40 * time.Second, 64
	port, err := launch.FreePort(l.ctx)
	if err != nil {
		return err
	}
	how := hierarchy{dram, nvm, flash}.setup("demo", fmt.Sprintf("admin: 127.0.0.1:%d\n", port))
	how.yaml = strings.Replace(how.yaml, "name: upper, ", "", 1)
	s, err := l.startNHCD(how)
	if err != nil {
		return err
	}
	fmt.Printf("\nOpen http://127.0.0.1:%d/\nThe load rises and falls every %v, on emulated devices. Ctrl-C ends it.\n", port, swing)

	o := mix{hits: 0.98, writes: 0.01, dirty: 0.2}.from(mostClients)(s, 0)
	o.Clients = func(elapsed time.Duration) int {
		rise := -math.Cos(2 * math.Pi * float64(elapsed) / float64(swing))
		return int(math.Pow(mostClients, min(max(0.3+rise, 0), 1)))
	}
	o.Duration = unlessQuick(l, 10*time.Minute, l.duration)
	if _, err = s.measure(o); errors.Is(l.ctx.Err(), context.Canceled) {
		return nil
	}
	return err
}
