package server

import (
	"encoding/base64"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
	"nhcd/internal/version"
)

// Debian's memcached lacks the newer meta flags. With MEMCACHED set to the release that
// nhcd follows, these tests use them all. The transcript covers them without it.
func isCurrentRelease(memcached *client) bool {
	return memcached.stats("")["version"] == version.Memcached
}

// A metaWitness hides from meta replies what two servers need not agree on. It numbers
// CAS values as a witness does, and rounds times.
type metaWitness struct{ *witness }

var metaReply = regexp.MustCompile(`(?m)^(VA|HD|EX|NS|NF|ME) .*\r$`)

func (w metaWitness) ask(requests string) string {
	return metaReply.ReplaceAllStringFunc(w.witness.ask(requests), func(line string) string {
		words := strings.Fields(line)
		for i, word := range words {
			name := strings.TrimRight(word, "0123456789")
			switch n, err := strconv.Atoi(word[len(name):]); {
			case err != nil:
			case (name == "c" || name == "cas=") && n > 0:
				// The opaque token names the key.
				if _, key, ok := strings.Cut(line, " O"); ok {
					w.lastCAS[strings.Fields(key + " ?")[0]] = word[len(name):]
				}
				words[i] = name + w.ordinal(word[len(name):])
			case name == "t" || name == "exp=" || name == "l" || name == "la=":
				words[i] = fmt.Sprint(name, "~", (n+timeStep/2)/timeStep*timeStep)
			case name == "cls=":
				words[i] = name
			}
		}
		return strings.Join(words, " ") + "\r"
	})
}

// metaCommand returns a request with a random choice of flags, in a random order.
func (s *stream) metaCommand(verb string, current bool) string {
	key := fmt.Sprint("k", s.IntN(pick(s, 10, streamKeys, streamKeys)))
	lifetime := func() int { return s.IntN(5) * timeStep }
	var flags []string
	maybe := func(oneIn int, choices ...string) {
		for _, choice := range choices {
			if s.IntN(oneIn) == 0 {
				flags = append(flags, choice)
			}
		}
	}
	flags = append(flags, "O"+key)
	maybe(4, "k", fmt.Sprint("T", lifetime()))
	var value, size string
	switch verb {
	case "mg":
		maybe(2, "v", "c", "t", "f", "s", "h", "l")
		maybe(6, "u", "q", fmt.Sprint("N", lifetime()), fmt.Sprint("R", lifetime()+timeStep/2))
	case "ms":
		value = s.value()
		value, size = value+"\r\n", fmt.Sprint(" ", len(value))
		maybe(2, "c", fmt.Sprint("F", s.Uint32()), "M"+pick(s, "S", "E", "R", "A", "P"))
		maybe(5, "q", "I", pick(s, "C$"+key, "C1"))
	case "md":
		maybe(2, "I")
		maybe(5, "q", "C$"+key)
	case "ma":
		maybe(2, "v", "c", "t", fmt.Sprint("D", s.number()), "M"+pick(s, "I", "+", "D", "-"))
		maybe(5, "C$"+key)
		if s.IntN(3) == 0 {
			flags = append(flags, fmt.Sprint("N", lifetime()), fmt.Sprint("J", 5_000_000_000+s.number()))
		}
	default:
		return map[bool]string{true: "me " + key, false: "mn"}[current] + "\r\n"
	}
	if current {
		maybe(6, fmt.Sprint("E", 1<<40+s.Uint64N(1<<40)))
		maybe(4, map[string][]string{"mg": {"C$" + key}, "ms": {"s", fmt.Sprint("N", lifetime())}, "md": {"x"}, "ma": {"q"}}[verb]...)
		if s.IntN(5) == 0 {
			key, flags = base64.StdEncoding.EncodeToString([]byte(key)), append(flags, "b")
		}
	}
	s.Shuffle(len(flags), func(i, j int) { flags[i], flags[j] = flags[j], flags[i] })
	return fmt.Sprintf("%s %s%s %s\r\n%s", verb, key, size, strings.Join(flags, " "), value)
}

func TestMetaRepliesMatchMemcached(t *testing.T) {
	testenv.Bulk(t)
	onEachEngine(t, func(t *testing.T, engine string) {
		t.Parallel()
		memcached := startMemcached(t)
		nhcd := connect(t, start(t, engine, "nhc: {scheduler: fixed, load_admit: 0.7}"+smallTiers))
		current := isCurrentRelease(memcached)
		s := newStream(t, func() int64 { return time.Now().Unix() })
		s.fixedWidth = true
		subject, reference := metaWitness{newWitness(nhcd)}, metaWitness{newWitness(memcached)}
		for n := range streamBatches {
			requests := s.filler()
			// Arithmetic comes first: memcached's depends on whether a reply is using the item.
			for range 10 {
				requests += s.metaCommand("ma", current)
			}
			for range 50 {
				requests += s.metaCommand(pick(s, "mg", "mg", "mg", "mg", "ms", "ms", "ms", "md", "me"), current)
			}
			if got, want := subject.ask(requests), reference.ask(requests); got != want {
				t.Fatalf("batch %d: %s", n, difference(got, want))
			}
		}
		nhcd.expectReadsFrom("dram", "pmem", "flash")
	})
}

var record = flag.Bool("record", false, "rewrite the replies in testdata/transcript.txt from MEMCACHED")

// The transcript has pairs of lines, each a quoted Go string: requests, and the replies
// of the memcached release that nhcd follows.
func TestRepliesMatchTheTranscriptWhereverItemsLive(t *testing.T) {
	const path = "testdata/transcript.txt"
	text, err := os.ReadFile(path)
	testenv.Must(t, err)
	lines := strings.Split(string(text), "\n")
	replay := func(t *testing.T, c *client) {
		w := metaWitness{newWitness(c)}
		for i, line := range lines {
			if requests, err := strconv.Unquote(line); err == nil {
				got := fmt.Sprintf("\t%q", w.ask(strings.ReplaceAll(requests, "LONG", strings.Repeat("x", 251))))
				if *record {
					lines[i+1] = got
				} else if got != lines[i+1] {
					t.Errorf("line %d: %s\n got%s\nwant%s", i+1, line, got, lines[i+1])
				}
			}
		}
	}
	if *record {
		memcached := startMemcached(t)
		if replay(t, memcached); !isCurrentRelease(memcached) {
			t.Fatalf("MEMCACHED is not %s", version.Memcached)
		}
		testenv.Must(t, os.WriteFile(path, []byte(strings.Join(lines, "\n")), 0o600))
		return
	}
	onEachEngine(t, func(t *testing.T, engine string) {
		const below = `
nhc: {scheduler: fixed, data_admit: false}
tiers: [{kind: dram, size: 4MiB, write_policy: write-around}, {size: 8MiB, path: $DIR/lower, kind: `
		for _, yaml := range []string{"", below + "pmem}]", below + "flash, emulate: {latency: 100us}}]"} {
			replay(t, connect(t, start(t, engine, yaml)))
		}
	})
}
