package server

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

// A peer answers the text protocol: a server, or the model of one.
type peer interface{ exchange(requests string) string }

// A stream is a seeded series of batches of commands. Filler between them pushes
// the items down through the tiers, which are large enough to evict none.
type stream struct {
	*rand.Rand
	now     func() int64
	fillers int
	// fixedWidth keeps numbers from getting shorter. memcached pads those only if no
	// earlier reply is still using the item, which is a matter of timing.
	fixedWidth bool
}

const (
	streamKeys = 1500
	// Lifetimes are odd multiples of this, and a test skips even ones, so that no
	// item is ever about to expire.
	timeStep = 5000
)

var streamBatches = map[bool]int{false: 250, true: 80}[testenv.RaceDetector]

func newStream(t *testing.T, now func() int64) *stream {
	return &stream{Rand: rand.New(rand.NewPCG(testenv.Seed(t), 0)), now: now}
}

func pick[T any](s *stream, choices ...T) T { return choices[s.IntN(len(choices))] }

func (s *stream) key() string {
	n := s.IntN(pick(s, 10, streamKeys, streamKeys))
	if n%100 == 99 {
		return fmt.Sprintf("%0250d", n)
	}
	return fmt.Sprint("k", n)
}

func (s *stream) exptime() int64 {
	lifetime := int64(1+2*s.IntN(20)) * timeStep
	return pick(s, 0, 0, 0, 0, 0, 0, 0, 0, lifetime, lifetime, s.now()+lifetime, pick(s, -1, s.now()-lifetime))
}

func (s *stream) value() string {
	switch {
	case s.IntN(3) > 0:
		return "v" + valueOf(s.Int(), s.IntN(pick(s, 10, 300, 300, 3000, 40_000)))
	case s.fixedWidth:
		return fmt.Sprint(5_000_000_000 + s.number())
	default:
		return fmt.Sprint(s.number())
	}
}

func (s *stream) number() uint64 {
	if s.fixedWidth {
		return s.Uint64N(1_000_000)
	}
	return s.Uint64() >> pick(s, 0, 30, 60)
}

// command returns a request, in which $key stands for the CAS last read of a key.
func (s *stream) command() string {
	quiet := pick(s, "", "", "", " noreply")
	switch verb := pick(s, "get", "gets", "gat", "gats", "set", "set", "set", "add", "replace", "append", "prepend",
		"cas", "cas", "incr", "decr", "delete", "touch"); verb {
	case "get", "gets", "gat", "gats":
		if verb[1] == 'a' {
			verb += fmt.Sprint(" ", s.exptime())
		}
		for range pick(s, 1, 1, 3, 12) {
			verb += " " + s.key()
		}
		return verb + "\r\n"
	case "incr", "decr":
		return fmt.Sprintf("%s %s %d%s\r\n", verb, s.key(), s.number(), quiet)
	case "delete":
		return fmt.Sprintf("delete %s%s\r\n", s.key(), quiet)
	case "touch":
		return fmt.Sprintf("touch %s %d%s\r\n", s.key(), s.exptime(), quiet)
	default:
		key, value := s.key(), s.value()
		if verb == "cas" {
			quiet = " $" + key + quiet
		}
		return fmt.Sprintf("%s %s %d %d %d%s\r\n%s\r\n", verb, key, pick(s, 0, s.Uint32()), s.exptime(), len(value), quiet, value)
	}
}

func (s *stream) batch(n int) string {
	var b strings.Builder
	if n == streamBatches/5 {
		b.WriteString("flush_all\r\n")
	}
	for range 60 {
		b.WriteString(s.command())
	}
	return b.String() + s.filler()
}

func (s *stream) filler() string {
	var b strings.Builder
	for range 30 {
		s.fillers++
		b.WriteString(set(fmt.Sprint("filler", s.fillers%4000), valueOf(s.fillers, 4000)))
	}
	return b.String()
}

// A witness talks to a peer, and numbers CAS values in order of appearance, so that
// two peers agree if they change them at the same moments.
type witness struct {
	peer
	lastCAS  map[string]string
	ordinals map[string]int
}

var (
	casReference = regexp.MustCompile(`\$\w+`)
	casReply     = regexp.MustCompile(`VALUE \w+ \d+ \d+ \d+`)
)

func newWitness(p peer) *witness { return &witness{p, map[string]string{}, map[string]int{}} }

func (w *witness) ask(requests string) string {
	requests = casReference.ReplaceAllStringFunc(requests, func(reference string) string {
		if cas, ok := w.lastCAS[reference[1:]]; ok {
			return cas
		}
		return "987654321987"
	})
	return casReply.ReplaceAllStringFunc(w.exchange(requests), func(line string) string {
		words := strings.Fields(line)
		cas := words[4]
		w.lastCAS[words[1]] = cas
		return strings.TrimSuffix(line, cas) + w.ordinal(cas)
	})
}

func (w *witness) ordinal(cas string) string {
	if w.ordinals[cas] == 0 {
		w.ordinals[cas] = len(w.ordinals) + 1
	}
	return fmt.Sprint("#", w.ordinals[cas])
}

// compare sends a stream to nhcd and an oracle, and calls pause after each batch.
func compare(t *testing.T, nhcd *client, oracle peer, s *stream, pause func(batch int)) {
	subject, reference := newWitness(nhcd), newWitness(oracle)
	for n := range streamBatches {
		requests := s.batch(n)
		if got, want := subject.ask(requests), reference.ask(requests); got != want {
			t.Fatalf("batch %d: %s", n, difference(got, want))
		}
		pause(n)
	}
}
