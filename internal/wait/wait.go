// Package wait has the ways in which goroutines wait, none of them for ever.
package wait

import (
	"context"
	"errors"
	"time"
)

// ErrStuck is what Within gives for a job that it has left behind.
var ErrStuck = errors.New("gave up waiting for a device to finish")

// Sleep reports false if ctx is done first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// Within leaves a job behind if it takes too long.
func Within(limit time.Duration, job func() error) error {
	done := make(chan error, 1)
	go func() { done <- job() }()
	select {
	case err := <-done:
		return err
	case <-time.After(limit):
		return ErrStuck
	}
}

// A Signal wakes one goroutine.
type Signal chan struct{}

// NewSignal returns one that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise never waits, and costs nothing while the signal is still raised.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
