package protocol

import (
	"strings"
	"testing"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/stats"
	"nhcd/internal/testenv"
	"nhcd/nhc"
)

type fakeHost struct{}

func (fakeHost) Stats(group string) (stats.Rows, bool) {
	return stats.Rows{{Name: "pid", Value: "1"}}, group == ""
}
func (fakeHost) ResetStats()                {}
func (fakeHost) SetVerbosity(int)           {}
func (fakeHost) RefreshCertificates() error { return nil }
func (fakeHost) RequestStop()               {}

// fakeLoop serves DRAM alone, which reads from no device.
type fakeLoop struct{ nhc.Loop }

func (fakeLoop) Wake() {}

func newHub(t testing.TB) *Hub {
	return newHubWith(t, "{max_item_size: 1KiB, tiers: [{kind: dram, size: 1MiB}]}")
}

func newHubWith(t testing.TB, yaml string) *Hub {
	cfg, err := config.Parse(yaml)
	testenv.Must(t, err)
	service := &Service{Config: cfg, Clock: clock.New(), Host: fakeHost{}}
	service.Cache, err = nhc.Open(cfg, service.Clock)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, service.Cache.Close()) })
	return service.NewHub(service.Cache.NewWorker(fakeLoop{}))
}

func converse(h *Hub, pieces ...string) (replies string, s *Session) {
	s = h.NewSession(config.AnyProtocol, 0, func() {})
	var all strings.Builder
	for _, piece := range pieces {
		input := []byte(piece)
		s.Receive(input)
		clear(input) // as a loop reuses its buffer
		for out := s.Output(); out != nil; out = s.Output() {
			all.Write(out)
		}
	}
	return all.String(), s
}

var longKey = strings.Repeat("k", 251)

// Each step is a request, and memcached 1.6.45's reply.
var scripts = map[string][][2]string{
	"storage": {
		{"add k 5 0 1\r\nb\r\n", "STORED\r\n"},
		{"add k 0 0 1\r\nx\r\n", "NOT_STORED\r\n"},
		{"append k 0 0 2\r\n\r\n\r\n", "STORED\r\n"},
		{"prepend k 0 0 1 noreply\r\na\r\n", ""},
		{"replace absent 0 0 0\r\n\r\n", "NOT_STORED\r\n"},
		{"cas k 0 0 1 999999\r\nx\r\n", "EXISTS\r\n"},
		{"get absent k  k\n", "VALUE k 5 4\r\nab\r\n\r\nVALUE k 5 4\r\nab\r\n\r\nEND\r\n"},
		{"gat -1 k k\r\n", "VALUE k 5 4\r\nab\r\n\r\nEND\r\n"},
		{"delete k\r\n", "NOT_FOUND\r\n"},
	},
	"counters": {
		{"set n 0 0 2\r\n10\r\n", "STORED\r\n"},
		{"decr n 1\r\n", "9\r\n"},
		{"get n\r\n", "VALUE n 0 2\r\n9 \r\nEND\r\n"},
		{"incr n 18446744073709551615\r\n", "8\r\n"},
		{"incr n one\r\n", errDelta},
		{"touch n 1000000000\r\n", "TOUCHED\r\n"},
		{"incr n 1\r\n", "NOT_FOUND\r\n"},
	},
	"refused values are skipped": {
		{"set k 0 0 1\r\nx\r\n", "STORED\r\n"},
		{"set k 0 0 1000\r\n" + strings.Repeat("get k\r\n...", 100) + "\r\n", errTooLarge},
		{"get k\r\n", "END\r\n"},
		{"set " + longKey + " 0 0 5\r\nget k\r\n", errFormat},
		{"set k flags 0 5\r\nget k\r\n", errFormat},
		{"set k 0 0 1\r\nxyz", errDataChunk},
	},
	"meta": {
		{"ms aw== 2 b F5 E7 c k Oab\r\nhi\r\n", "HD c7 kaw== b Oab\r\n"},
		{"mg k s f v q\r\nmg absent v q\r\nmn\r\n", "VA 2 s2 f5\r\nhi\r\nMN\r\n"},
		{"ms k 5 Z\r\nmd k \r\n", errInvalidFlag},
		{"md k I\r\nmg k\r\nmg k\r\n", "HD\r\nHD X W\r\nHD Z X\r\n"},
		{"ma n N0 J41\r\nma n v\r\n", "HD\r\nVA 2\r\n42\r\n"},
	},
	"other lines": {
		{"get k " + longKey + "\r\n", errFormat},
		{"bogus\r\n", errUnknown},
		{"stats\r\n", "STAT pid 1\r\nEND\r\n"},
		{"stats bogus\r\n", errUnknown},
		{"verbosity 1\r\n", "OK\r\n"},
		{"flush_all 0 noreply\r\n", ""},
		{"version\r\n", "VERSION 1.6.45\r\n"},
		{"quit\r\nversion\r\n", ""},
	},
}

func TestRepliesDoNotDependOnWhereInputIsSplit(t *testing.T) {
	for name, steps := range scripts {
		t.Run(name, func(t *testing.T) {
			h := newHub(t)
			input, want := "flush_all\r\n", "OK\r\n"
			for _, step := range steps {
				input, want = input+step[0], want+step[1]
			}
			splits := [][]string{strings.Split(input, "")}
			for at := range len(input) {
				splits = append(splits, []string{input[:at], input[at:]})
			}
			for _, pieces := range splits {
				if got, _ := converse(h, pieces...); got != want {
					t.Fatalf("in %d pieces, the first of %d bytes:\n got %q\nwant %q", len(pieces), len(pieces[0]), got, want)
				}
			}
		})
	}
}

func TestRefusalComesAfterTheLastByteOfTheValue(t *testing.T) {
	const body = "\x00\x00\x07\xd9" // 2,000 bytes, with the key and the extras
	for head, want := range map[string]string{
		"set k 0 0 1998\r\n": errTooLarge, "ms k 1998 q\r\n": errTooLarge, "ms k 1998 Z\r\n": errInvalidFlag,
		"\x80\x01\x00\x01\x08\x00\x00\x00" + body + strings.Repeat("\x00", 20) + "k": "Too large.",
	} {
		value := strings.Repeat("v", 1998) + "\r\n"
		early, _ := converse(newHub(t), head, value[:1000], value[1000:1999])
		if whole, _ := converse(newHub(t), head, value[:1000], value[1000:]); early != "" || !strings.HasSuffix(whole, want) {
			t.Errorf("%q got %q early, and %q in the end", head, early, whole)
		}
	}
}

func TestEndlessLineAndHTTPEndTheConnection(t *testing.T) {
	h := newHub(t)
	for input, want := range map[string]string{
		strings.Repeat("x", maxLine+1):                                "",
		"get " + strings.Repeat("k ", int(h.Config.ClientBudget()/4)): errLineLength,
		"POST / HTTP/1.1\r\nversion\r\n":                              "",
	} {
		if got, s := converse(h, input); got != want || !s.Finished() {
			t.Errorf("%.20q: got %q, and finished is %v", input, got, s.Finished())
		}
	}
}

func TestSessionStopsForAClientThatDoesNotRead(t *testing.T) {
	const gets = 20_000
	value := strings.Repeat("v", 900)
	_, s := converse(newHub(t), "set k 0 0 900\r\n"+value+"\r\n")
	s.Receive([]byte(strings.Repeat("get k\r\n", gets)))
	if held := len(s.replies.text); held > maxOutput+1000 || s.WantsInput() {
		t.Fatalf("holds %d bytes of replies, and WantsInput is %v", held, s.WantsInput())
	}
	total := 0
	for out := s.Output(); out != nil; out = s.Output() {
		total += len(out)
	}
	if want := gets * len("VALUE k 0 900\r\n"+value+"\r\nEND\r\n"); total != want || !s.WantsInput() {
		t.Errorf("gave %d bytes, want %d; WantsInput is %v", total, want, s.WantsInput())
	}
}

func TestChangesOfAClientThatHasGoneAreStillMade(t *testing.T) {
	h := newHub(t)
	_, s := converse(h, "set k 0 0 900\r\n"+strings.Repeat("v", 900)+"\r\n")
	s.Receive([]byte(strings.Repeat("get k\r\n", 1000) + "delete k noreply\r\n"))
	s.Disconnect()
	if s.Output() != nil || !s.Finished() {
		t.Error("the session did not finish in silence")
	}
	if got, _ := converse(h, "get k\r\n"); got != "END\r\n" {
		t.Errorf("the item is still there: %.20q", got)
	}
}
