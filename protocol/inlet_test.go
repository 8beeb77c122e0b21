package protocol

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

// A fakeInlet has some input, which arrives in steps.
type fakeInlet struct {
	input      []byte
	unread     int
	step       func() int
	isShort    func() bool // whether a read gives less than there is
	beforeRead func()
	inPlace    int // reads
}

func (in *fakeInlet) Unread() int    { return in.unread }
func (in *fakeInlet) Await(int) bool { return in.step()%2 == 1 }

func (in *fakeInlet) ReadNow(parts [][]byte) (n int) {
	most := in.unread
	if len(parts) > 1 {
		if in.inPlace++; in.beforeRead != nil {
			in.beforeRead()
		}
		if in.isShort != nil && in.isShort() {
			most = min(most, in.step())
		}
	}
	for _, part := range parts {
		n += copy(part, in.input[n:most])
	}
	in.input, in.unread = in.input[n:], in.unread-n
	return n
}

// converse reads as a loop does. The session's turns are short, so that some requests have to wait.
func (in *fakeInlet) converse(h *Hub) string {
	s, socket := h.NewSession(config.AnyProtocol, 0, func() {}), &fakeSocket{takes: func() int { return 1 << 30 }}
	for s.UseOutlet(socket); len(in.input) > 0 || !s.Idle(); {
		if in.unread = min(in.unread+in.step(), len(in.input)); !s.ReceiveValue(in) {
			room := make([]byte, s.InputRoom())
			s.Receive(room[:in.ReadNow([][]byte{room})])
		}
		if in.step()%3 != 1 {
			s.StartTurn()
			socket.Write(s.Output())
		}
	}
	s.Close()
	return socket.String()
}

func TestRepliesAreTheSameHoweverALargeValueArrives(t *testing.T) {
	random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
	var text, packets bytes.Buffer
	for n := range 400 {
		key, size := fmt.Sprint("k", random.IntN(5)), random.IntN(1<<(15+random.IntN(4)))
		value := strings.Repeat(fmt.Sprint(n, " "), size)[:size]
		lines := []string{"set %s 0 0 %d", "set %s 7 0 %d", "set %s 0 -1 %d", "add %s 0 0 %d", "replace %s 1 0 %d", "cas %s 0 0 %d 1", "append %s 0 0 %d", "ms %s %d F3 T99 k", "ms %s %d MP"}
		ending := []string{"\r\n", "\r!"}[random.IntN(10)/9]
		fmt.Fprintf(&text, lines[random.IntN(len(lines))]+"\r\n%s%sget %s\r\n", key, size, value, ending, key)

		packets.Write(binary.BigEndian.AppendUint32([]byte{requestMagic, 0x11 + byte(random.IntN(3)), 0, 2, 8, 0, 0, 0}, uint32(10+size)))
		packets.WriteString(strings.Repeat("\x00", 15) + string(rune(n%2)) + "\x00\x00\x00\x00" + key + value)
		packets.WriteString(packetGet(key))
	}
	const yaml = "max_item_size: 512KiB\ntiers: [{kind: dram, size: 16MiB}]"
	for name, input := range map[string][]byte{"text": text.Bytes(), "binary": packets.Bytes()} {
		copying, h := newHubWith(t, yaml), newHubWith(t, yaml)
		want, _ := converse(copying, string(input))
		in := &fakeInlet{input: input, step: func() int { return random.IntN(1 << random.IntN(20)) }, isShort: func() bool { return random.IntN(5) == 0 }}
		if got := in.converse(h); got != want || in.inPlace < 50 {
			t.Errorf("%s: got %d bytes after %d reads in place, and want the %d of a session that copies", name, len(got), in.inPlace, len(want))
		}
		if got, want := dramBytes(h), dramBytes(copying); got != want {
			t.Errorf("%s: DRAM holds %s bytes, and not %s", name, got, want)
		}
	}
}

func TestAValueThatIsBeingReadIsSeenByNoOneAndThenWins(t *testing.T) {
	const size = 200_000
	for _, change := range []string{largeSet("k", 3, size), "delete k\r\n", "flush_all\r\n"} {
		h := newHubWith(t, roomForLargeValues)
		other := h.NewHub(h.Cache.NewWorker(fakeLoop{}))
		want, _ := converse(h, largeSet("k", 2, size), "get k\r\n")
		old, _ := converse(h, largeSet("k", 1, size), "get k\r\n")
		in := &fakeInlet{input: []byte(largeSet("k", 2, size) + "get k\r\n"), step: func() int { return 3 * size }}
		in.beforeRead = func() {
			if got, _ := converse(other, "get k\r\n"); got != old {
				t.Errorf("got %.40q during the read", got)
			}
			converse(other, change)
		}
		if got := in.converse(h); got != want || in.inPlace != 1 {
			t.Errorf("got %.40q after %.20q and %d reads in place", got, change, in.inPlace)
		}
		if converse(h, "delete k\r\n"); dramBytes(h) != "0" {
			t.Errorf("%s bytes are left after %.20q", dramBytes(h), change)
		}
	}
}

func TestValuesAreReadIntoAFullCache(t *testing.T) {
	const sets = 100
	var input strings.Builder
	for n := range sets {
		input.WriteString(largeSet(fmt.Sprint(n), n, 100_000+3000*n))
	}
	last := fmt.Sprint("get ", sets-1, "\r\n")
	want, _ := converse(newHubWith(t, roomForLargeValues), input.String(), last)
	in := &fakeInlet{input: []byte(input.String() + last), step: func() int { return 600_000 }}
	if got := in.converse(newHubWith(t, roomForLargeValues)); got != want || in.inPlace != sets {
		t.Errorf("got %.40q after %d reads in place", got, in.inPlace)
	}
}
