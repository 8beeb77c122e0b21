package hotkeys

import (
	"sync"
	"time"
)

const (
	// With so many samples a second, a key that has a hundredth of them is known within 6%, or one sigma.
	samplesPerSecond = 8192
	// The window is the present second, and the rest of these before it.
	seconds = 4

	buckets, ways = 128, 4
	// leastSamples keeps a key that chance has put in a sparse sample off the list.
	leastSamples = 8
)

type load struct{ requests, bytes float64 }

// A sketch is Space-Saving (Metwally, Agrawal and El Abbadi, ICDT '05) within each bucket: a new key takes the
// place and the standing of the one that stands lowest. Its figures count only from then.
type sketch struct {
	mu       sync.Mutex
	counters [buckets][ways]counter
	all      counter
	second   time.Duration // the present one, in seconds

	// Of the present second.
	samples int
	weight  float64
	mean    float64 // of the gaps
}

type counter struct {
	hash     uint64
	standing float64 // halves every second
	since    time.Duration
	samples  [seconds]int32
	loads    [seconds]load
	key      []byte
}

func (c *counter) add(l load, second time.Duration) {
	i := second % seconds
	c.samples[i]++
	c.loads[i].requests += l.requests
	c.loads[i].bytes += l.bytes
}

// add takes a sample, whose weight is in the unit of the gaps. It returns the mean of the next gap.
func (s *sketch) add(key []byte, hash uint64, l load, weight float64, now time.Duration) (mean float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.advance(now)
	bucket := &s.counters[hash%buckets]
	c := &bucket[0]
	for i := range bucket {
		if other := &bucket[i]; c.hash != hash && (other.hash == hash || other.standing < c.standing) {
			c = other
		}
	}
	if c.hash != hash || c.samples == [seconds]int32{} {
		*c = counter{hash: hash, standing: c.standing, since: now, key: append(c.key[:0], key...)}
	}
	c.standing += weight
	c.add(l, s.second)
	if s.all.samples == [seconds]int32{} {
		s.all.since = now
	}
	s.all.add(l, s.second)

	// A load that rises does not wait for the next second.
	if s.samples, s.weight = s.samples+1, s.weight+weight; s.samples > samplesPerSecond*3/2 && s.samples%512 == 0 {
		s.mean = max(2*s.mean, 1)
	}
	return s.mean
}

func (s *sketch) advance(now time.Duration) {
	present := now / time.Second
	for s.second = max(s.second, present-seconds); s.second < present; {
		s.second++
		s.mean, s.samples, s.weight = s.weight/samplesPerSecond, 0, 0
		s.all.forget(s.second)
		for b := range s.counters {
			for i := range s.counters[b] {
				s.counters[b][i].forget(s.second)
			}
		}
	}
}

func (c *counter) forget(second time.Duration) {
	c.standing, c.samples[second%seconds], c.loads[second%seconds] = c.standing/2, 0, load{}
}

// rates are for a second, which is also the least that they are taken over.
func (c *counter) rates(now time.Duration) (rates Key, samples int) {
	span := max(now-max(c.since, now.Truncate(time.Second)-(seconds-1)*time.Second), time.Second).Seconds()
	for i, l := range c.loads {
		rates.Requests, rates.Bytes, samples = rates.Requests+l.requests/span, rates.Bytes+l.bytes/span, samples+int(c.samples[i])
	}
	return rates, samples
}

// keys returns those that it is sure of, and the requests a second of all keys.
func (s *sketch) keys(now time.Duration) (keys []Key, requests float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.advance(now)
	for b := range s.counters {
		for i := range s.counters[b] {
			c := &s.counters[b][i]
			if key, samples := c.rates(now); samples >= leastSamples {
				key.Name = string(c.key)
				keys = append(keys, key)
			}
		}
	}
	all, _ := s.all.rates(now)
	return keys, all.Requests
}
