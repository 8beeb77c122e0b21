package hotkeys

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

type rig struct {
	Finder
	samplers [4]Sampler
	now      time.Duration
	samples  int
}

func (r *rig) run(length time.Duration, perSecond int, next func() (key, size int)) {
	for n, end := 0, r.now+length; r.now < end; n, r.now = n+1, r.now+time.Second/time.Duration(perSecond) {
		key, size := next()
		if s := &r.samplers[n%len(r.samplers)]; s.IsDue(size) {
			r.samples++
			r.Note(s, []byte(strconv.Itoa(key)), uint64(key)*0x9e3779b97f4a7c15>>7, size, r.now)
		}
	}
}

func (r *rig) wantKey(t *testing.T, name string, requests, bytes float64) {
	t.Helper()
	keys, _ := r.Busiest(r.now)
	i := slices.IndexFunc(keys, func(k Key) bool { return k.Name == name })
	if i < 0 || math.Abs(keys[i].Requests/requests-1) > 0.2 || math.Abs(keys[i].Bytes/bytes-1) > 0.2 {
		t.Errorf("want %s with %.0f requests and %.0f bytes in %v", name, requests, bytes, keys)
	}
}

func TestKeyWithAHundredthOfTheRequestsIsListedAtAnyRateAndThenForgotten(t *testing.T) {
	for _, perSecond := range []int{2000, 50_000, 1_000_000} {
		random, r, hot := rand.New(rand.NewPCG(testenv.Seed(t), 0)), new(rig), 0
		n := 0
		next := func() (key, size int) {
			if n++; n%100 == 0 && hot > 0 {
				return hot, 100
			}
			return 10 + random.IntN(1e6), 100
		}
		r.run(1500*time.Millisecond, perSecond, next)
		hot = 1
		r.run(4*time.Second, perSecond, next)
		r.wantKey(t, "1", float64(perSecond)/100, float64(perSecond))
		if _, share := r.Busiest(r.now); share < 0.007 || share > 0.013 {
			t.Errorf("at %d a second, its share is %f", perSecond, share)
		}
		if most := 6 * 2 * 2 * samplesPerSecond; r.samples > most {
			t.Errorf("at %d a second, there were %d samples", perSecond, r.samples)
		}
		if keys, share := r.Busiest(r.now + seconds*time.Second); len(keys) > 0 || share > 0 {
			t.Errorf("%v are listed after the load has ended", keys)
		}
	}
}

func TestRareLargeValueIsListedBehindBusierKeys(t *testing.T) {
	r, n := new(rig), 0
	r.run(4*time.Second, 500_000, func() (key, size int) {
		if n++; n%50_000 == 0 {
			return 1000, 1_000_000
		}
		return 1 + n%50, 100
	})
	r.wantKey(t, "1000", 10, 10_000_000)
	if keys, _ := r.Busiest(r.now); len(keys) > 2*listed || keys[0].Requests < keys[listed-1].Requests || keys[listed].Name != "1000" {
		t.Errorf("the list is %v", keys)
	}
}
