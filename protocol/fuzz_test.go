package protocol

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"nhcd/internal/auth"
	"nhcd/internal/config"
	"nhcd/internal/stats"
	"nhcd/internal/testenv"
)

// A trace is what a parser has made of some input.
type trace struct {
	requests []string
	held     int // the most input that it has waited with
}

// parseAll gives a parser its input in pieces of some size, as a session would.
func parseAll(p parser, input []byte, step int) (t trace) {
	var r request
	for from, to := 0, 0; to < len(input); {
		for to = min(to+step, len(input)); from < to && p.parse(input[from:to:to], 1<<10, &r); from += r.size {
			if r.hasKey() {
				t.requests = append(t.requests, string(r.command.Key))
			}
			if r.action != actReply || r.reply != "" {
				t.requests = append(t.requests, string(rune('a'+r.action))+r.reply)
			}
			if r.action == actQuit {
				return t
			}
		}
		t.held = max(t.held, to-from)
	}
	return t
}

// fuzz checks that no input breaks a session, leaves it hanging, or parses otherwise
// for arriving in pieces. check is given the replies.
func fuzz(f *testing.F, h *Hub, speaks config.Protocol, prefix string, check func(t *testing.T, replies string)) {
	f.Fuzz(func(t *testing.T, input []byte, step uint8) {
		input = append([]byte(prefix), input...)
		s := h.NewSession(speaks, 0, func() {})
		// Whether a line over the limit is refused does depend on its arriving whole.
		if len(input) <= maxLine {
			whole, pieces := parseAll(s.parser, input, len(input)), parseAll(s.parser, input, int(step)+1)
			if strings.Join(whole.requests, "\n") != strings.Join(pieces.requests, "\n") {
				t.Fatalf("whole: %q\nin pieces: %q", whole.requests, pieces.requests)
			}
		}
		if held := parseAll(s.parser, input, 64).held; s.parser.locked && held > maxLine+maxCredentials+64 {
			t.Fatalf("%d bytes were held for a stranger", held)
		}

		var replies []byte
		s.Receive(input)
		s.EndInput()
		for deadline := time.Now().Add(10 * time.Second); !s.Finished(); h.worker.Poll() {
			if replies = append(replies, s.Output()...); time.Now().After(deadline) {
				t.Fatal("the session does not finish")
			}
		}
		s.Close()
		check(t, string(replies))
	})
}

func endsInALine(t *testing.T, replies string) {
	if replies != "" && !strings.HasSuffix(replies, "\n") {
		t.Fatalf("the replies end in the middle of a line: %q", replies)
	}
}

func FuzzText(f *testing.F) {
	for _, steps := range scripts {
		var all string
		for _, step := range steps {
			all += step[0]
		}
		f.Add([]byte(all), uint8(0))
	}
	f.Add([]byte("set a:b 0 0 0\r\n\r\nlru_crawler metadump all\r\nstats cachedump 1 1\r\nstats detail dump\r\nwatch mutations\r\n"), uint8(6))
	fuzz(f, newHub(f), config.ASCII, "", endsInALine)
}

func FuzzMeta(f *testing.F) {
	for _, seed := range []string{
		"g k s v t T5 N30 R9 c f h l k u q Oxyz E4 C3\r\n", "s aw== 2 b MA N3 I C1 F2 c s k\r\nhi\r\nmg k v k\r\n",
		"d k x I T3 E9 q\r\nme k\r\n", "a n N0 J5 D2 M- v t c\r\nmn\r\n", "e aw== b\r\n",
	} {
		f.Add([]byte(seed), uint8(2))
	}
	fuzz(f, newHub(f), config.ASCII, "m", endsInALine)
}

func packet(opcode byte, extras, key, value string) []byte {
	p := []byte{requestMagic, opcode, 0, byte(len(key)), byte(len(extras)), 0, 0, 0}
	p = binary.BigEndian.AppendUint32(p, uint32(len(extras+key+value)))
	return append(append(p, make([]byte, 12)...), extras+key+value...)
}

func FuzzBinary(f *testing.F) {
	for code, op := range opcodes {
		extras := strings.Repeat("\x00", map[operation]int{opTouch: 4, opStore: 8, opCount: 20}[op.operation])
		if op.operation != opUnknown || code == 0xff {
			f.Add(packet(byte(code), extras, "k", ""), uint8(code))
			f.Add(append(packet(byte(code), "", "", ""), packet(byte(code), extras, "k", "1")...), uint8(0))
		}
	}
	f.Add(packet(0xff, "x", "", ""), uint8(0))
	fuzz(f, newHub(f), config.Binary, "", func(t *testing.T, replies string) {
		for rest := []byte(replies); len(rest) > 0; rest = rest[headerSize+binary.BigEndian.Uint32(rest[8:]):] {
			if rest[0] != replyMagic {
				t.Fatalf("the replies are not packets: %q", replies)
			}
		}
	})
}

func FuzzLogin(f *testing.F) {
	const password = "Tr0ub4dor&3-horse-battery"
	path := filepath.Join(f.TempDir(), "users")
	testenv.Must(f, os.WriteFile(path, []byte("ann:"+password), 0o600))
	users, err := auth.Load(path, "")
	testenv.Must(f, err)
	h := newHub(f)
	converse(h, "set k 0 0 6\r\nsecret\r\n")
	h.TextUsers, h.SASLUsers = users, users

	f.Add([]byte("set k 0 0 9\r\nann wrong\r\nget k\r\nmg k v\r\nflush_all\r\nstats\r\nwatch\r\n"), uint8(0))
	f.Add([]byte("set k 0 0 99999\r\nget "+strings.Repeat("k ", 20_000)), uint8(0))
	f.Add(append(packet(0x21, "", "PLAIN", "\x00ann\x00wrong"), packet(0x00, "", "k", "")...), uint8(0))
	f.Add(append(packet(0x21, "", "PLAIN", ""), packet(0x22, "", "PLAIN", "\x00\x00")...), uint8(0))
	f.Add(packet(0x21, "", "PLAIN", strings.Repeat("x", 40_000)), uint8(0))
	fuzz(f, h, config.AnyProtocol, "", func(t *testing.T, replies string) {
		var rows stats.Rows
		h.Cache.CommandStats(&rows)
		commands := rows.Value("cmd_set") + rows.Value("cmd_get") + rows.Value("cmd_flush") + rows.Value("cmd_touch") + rows.Value("delete_hits")
		if commands != "10000" || strings.Contains(replies, "secret") || strings.Contains(replies, "STORED") || strings.Contains(replies, "pid") {
			t.Fatalf("a stranger was served: %q, %v", replies, rows)
		}
	})
}
