package protocol

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"nhcd/internal/config"
	"nhcd/internal/stats"
	"nhcd/internal/testenv"
)

const roomForLargeValues = "max_item_size: 512KiB\ntiers: [{kind: dram, size: 4MiB}]"

// A fakeSocket takes some bytes of each send.
type fakeSocket struct {
	bytes.Buffer
	takes      func() int
	beforeSend func()
	sends      int
}

func (*fakeSocket) IsFree() bool { return true }

func (s *fakeSocket) SendNow(parts [][]byte) int {
	if s.sends++; s.beforeSend != nil {
		s.beforeSend()
	}
	all := bytes.Join(parts, nil)
	n, _ := s.Write(all[:min(s.takes(), len(all))])
	return n
}

func (s *fakeSocket) converse(h *Hub, input string) string {
	session := h.NewSession(config.AnyProtocol, 0, func() {})
	session.UseOutlet(s)
	for session.Receive([]byte(input)); !session.Idle(); {
		s.Write(session.Output())
	}
	return s.String()
}

func largeSet(key string, version, size int) string {
	return fmt.Sprintf("set %s 0 0 %d noreply\r\n%s\r\n", key, size, strings.Repeat(fmt.Sprintf("%s.%d ", key, version), size)[:size])
}

func packetGet(key string) string {
	header := binary.BigEndian.AppendUint32([]byte{requestMagic, 0x0c, 0, byte(len(key)), 0, 0, 0, 0}, uint32(len(key)))
	return string(header) + strings.Repeat("\x00", 12) + key
}

func TestRepliesAreTheSameHoweverMuchTheSocketTakesOfThem(t *testing.T) {
	random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
	var sets, text, packets strings.Builder
	for n := range 300 {
		key := fmt.Sprint("k", random.IntN(6))
		set := largeSet(key, n, random.IntN(1<<(13+random.IntN(6))))
		sets.WriteString(set)
		text.WriteString([]string{set, "get k0 " + key + " k1\r\n", "mg " + key + " k v s\r\n", "mg " + key + " s\r\n", "gat 0 " + key + "\r\n", "version\r\n"}[random.IntN(6)])
		packets.WriteString(packetGet(key))
	}
	sets.WriteString(largeSet("k0", 0, 200_000))
	for name, input := range map[string]string{"text": text.String(), "binary": packets.String()} {
		h := newHubWith(t, roomForLargeValues)
		converse(h, sets.String())
		want, _ := converse(h, input)
		if name == "text" { // which has sets of its own, and shows no CAS
			converse(h, sets.String())
		}
		socket := &fakeSocket{takes: func() int { return random.IntN(1 << random.IntN(21)) }}
		if got := socket.converse(h, input); got != want || socket.sends < 10 {
			t.Errorf("%s: got %d bytes after %d sends, and want the %d that are copied", name, len(got), socket.sends, len(want))
		}
	}
}

func TestALentValueOutlastsWhatOthersDoToItsItem(t *testing.T) {
	const size = 200_000
	for _, change := range []string{largeSet("k", 2, size), "delete k\r\n", "flush_all\r\nget k\r\n"} {
		h := newHubWith(t, roomForLargeValues)
		other := h.NewHub(h.Cache.NewWorker(fakeLoop{}))
		want, _ := converse(h, largeSet("k", 1, size), "get k\r\n")
		socket := &fakeSocket{takes: func() int { return size / 2 }}
		socket.beforeSend = func() { converse(other, change, largeSet("a", 3, size), largeSet("b", 4, size)) }
		if got := socket.converse(h, "get k\r\n"); got != want || socket.sends != 1 {
			t.Errorf("the value was torn by %.20q, in %d sends", change, socket.sends)
		}
		converse(h, "delete k\r\ndelete a\r\ndelete b\r\n")
		if held := dramBytes(h); held != "0" {
			t.Errorf("%s bytes are left after %.20q", held, change)
		}
	}
}

func TestASessionThatHasBorrowedCanStillEvict(t *testing.T) {
	h := newHubWith(t, roomForLargeValues)
	want, _ := converse(h, largeSet("k", 1, 20_000), "get k\r\n")
	input := "get k\r\ndelete k noreply\r\n"
	for n := range 100 {
		input += largeSet(fmt.Sprint(n), 1, 5000*n)
	}
	if got := new(fakeSocket).converse(h, input); got != want {
		t.Errorf("got %.100q", got)
	}
}

func dramBytes(h *Hub) string {
	var rows stats.Rows
	h.Cache.StorageStats(&rows)
	return rows[slices.IndexFunc(rows, func(r stats.Row) bool { return r.Name == "bytes" })].Value
}
