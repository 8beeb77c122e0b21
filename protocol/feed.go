package protocol

import (
	"sync"

	"nhcd/internal/buffer"
)

const (
	// maxFeed is how far a feed may run ahead of its client, give or take one write.
	maxFeed = 256 << 10
	// feedMemory is what a session is charged for one, whether or not it has filled yet. A walk of
	// the cache also lists the keys of the index shards that it is in.
	feedMemory = 2 * maxFeed
	walkMemory = feedMemory + 3<<20
)

// A feed carries output from other goroutines to a session.
type feed struct {
	nudge       func() // tells the session that there is some
	unsubscribe func() // of a watcher

	mu               sync.Mutex
	drained          sync.Cond
	text             []byte
	ended, cancelled bool
}

func (s *Session) newFeed() *feed {
	f := &feed{nudge: s.client.Nudge, cancelled: s.disconnected}
	f.drained.L = &f.mu
	return f
}

// answerFrom has a goroutine write the reply to the current request. Later requests
// wait for it.
func (s *Session) answerFrom(produce func(*feed)) {
	f := s.newFeed()
	s.feed = f
	go func() {
		produce(f)
		f.mu.Lock()
		f.ended = true
		f.mu.Unlock()
		f.nudge()
	}()
}

// takeFeed returns what the feed has, once all earlier replies have gone.
func (s *Session) takeFeed() []byte {
	if !s.replies.empty() {
		return nil
	}
	f := s.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ended {
		s.feed = nil
	}
	out := f.text
	f.text = nil
	f.drained.Broadcast()
	return out
}

// write waits for the client to keep up, and returns false if it has gone.
func (f *feed) write(text []byte) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for len(f.text) >= maxFeed && !f.cancelled {
		f.drained.Wait()
	}
	return f.add(text)
}

// offer is write for those who cannot wait.
func (f *feed) offer(text []byte) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.text) < maxFeed && f.add(text)
}

func (f *feed) add(text []byte) bool {
	if f.cancelled {
		return false
	}
	if f.text == nil {
		f.nudge()
	}
	f.text = buffer.Append(f.text, text)
	return true
}

// wanted reports whether the client is still there.
func (f *feed) wanted() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return !f.cancelled
}

func (f *feed) cancel() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cancelled = true
	f.drained.Broadcast()
}
