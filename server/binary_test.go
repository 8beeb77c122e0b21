package server

import (
	"encoding/binary"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

const (
	opGet, opSet, opAdd, opReplace, opDelete, opIncr, opDecr, opQuit, opFlush = 0, 1, 2, 3, 4, 5, 6, 7, 8
	opNoop, opVersion, opAppend, opPrepend, opStat, opTouch                   = 0x0a, 0x0b, 0x0e, 0x0f, 0x10, 0x1c
	opMechanisms, opLogin, opLoginStep                                        = 0x20, 0x21, 0x22
)

type packet struct {
	opcode             byte
	status             uint16
	opaque             uint32
	cas                uint64
	extras, key, value string
}

func (p packet) encode() string {
	b := binary.BigEndian.AppendUint16([]byte{0x80, p.opcode}, uint16(len(p.key)))
	b = binary.BigEndian.AppendUint32(append(b, byte(len(p.extras)), 0, 0, 0), uint32(len(p.extras)+len(p.key)+len(p.value)))
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(b, p.opaque), p.cas)
	return string(b) + p.extras + p.key + p.value
}

func words32(words ...uint32) (text string) {
	for _, word := range words {
		text += string(binary.BigEndian.AppendUint32(nil, word))
	}
	return text
}

// receive returns false when the server has closed the connection.
func (c *client) receive() (packet, bool) {
	header := make([]byte, 24)
	if _, err := io.ReadFull(c.replies, header); err != nil {
		return packet{}, false
	}
	body := make([]byte, binary.BigEndian.Uint32(header[8:]))
	if _, err := io.ReadFull(c.replies, body); err != nil || header[0] != 0x81 {
		c.t.Fatalf("a reply starts with %q: %v", header, err)
	}
	keyAt := int(header[4])
	valueAt := keyAt + int(binary.BigEndian.Uint16(header[2:]))
	return packet{
		header[1], binary.BigEndian.Uint16(header[6:]), binary.BigEndian.Uint32(header[12:]), binary.BigEndian.Uint64(header[16:]),
		string(body[:keyAt]), string(body[keyAt:valueAt]), string(body[valueAt:]),
	}, true
}

// call sends packets and returns all replies to them.
func (c *client) call(requests ...packet) (replies []packet) {
	const last = 0xffffffff
	var all strings.Builder
	for _, request := range append(requests, packet{opcode: opVersion, opaque: last}) {
		all.WriteString(request.encode())
	}
	sent := make(chan struct{})
	defer func() { <-sent }()
	go func() {
		defer close(sent)
		_, _ = io.WriteString(c, all.String()) // the server may close first
	}()
	for reply, ok := c.receive(); ok && reply.opaque != last; reply, ok = c.receive() {
		replies = append(replies, reply)
	}
	return replies
}

// askPackets is ask for the binary protocol. A CAS of 1 stands for the last seen of its key.
func (w *witness) askPackets(requests []packet) string {
	c, _ := w.peer.(*client)
	requests = append([]packet(nil), requests...)
	for i := range requests {
		if requests[i].opaque = uint32(i); requests[i].cas == 1 {
			requests[i].cas, _ = strconv.ParseUint(w.lastCAS[requests[i].key], 10, 64)
		}
	}
	var text strings.Builder
	for _, p := range c.call(requests...) {
		cas := fmt.Sprint(p.cas)
		if p.cas != 0 {
			w.lastCAS[requests[p.opaque].key], cas = cas, w.ordinal(cas)
		}
		fmt.Fprintf(&text, "%d: op %#x status %#x cas %s %q %q %q\n", p.opaque, p.opcode, p.status, cas, p.extras, p.key, p.value)
	}
	return text.String()
}

func (s *stream) packet() packet {
	p := packet{key: s.key(), cas: pick[uint64](s, 0, 0, 0, 1, 1<<50)}
	exptime := uint32(max(0, s.exptime()))
	switch s.IntN(10) {
	case 0, 1, 2:
		p.opcode = pick[byte](s, opGet, 0x09, 0x0c, 0x0d)
	case 3:
		p.opcode, p.extras = pick[byte](s, opTouch, 0x1d, 0x1e, 0x23, 0x24), words32(exptime)
	case 4, 5, 6:
		p.opcode = pick[byte](s, opSet, opSet, opAdd, opReplace) + pick[byte](s, 0, 0x10)
		p.extras, p.value = words32(pick(s, 0, s.Uint32()), exptime), s.value()
	case 7:
		p.opcode, p.value = pick[byte](s, opAppend, opPrepend, 0x19, 0x1a), s.value()
	case 8:
		p.opcode = pick[byte](s, opIncr, opDecr) + pick[byte](s, 0, 0x10)
		p.extras = words32(0, uint32(s.number()), 1, uint32(s.number()), pick(s, exptime, 0xffffffff))
	default:
		p.opcode = pick[byte](s, opDelete, 0x14)
	}
	return p
}

func TestBinaryRepliesMatchMemcached(t *testing.T) {
	testenv.Bulk(t)
	onEachEngine(t, func(t *testing.T, engine string) {
		t.Parallel()
		server := start(t, engine, "nhc: {scheduler: fixed, load_admit: 0.7}"+smallTiers)
		subject, reference := newWitness(connect(t, server)), newWitness(startMemcached(t))
		text := connect(t, server) // the other protocol, on the same port
		s := newStream(t, func() int64 { return time.Now().Unix() })
		s.fixedWidth = true
		for n := range streamBatches {
			requests := []packet{{opcode: opNoop}}
			if n == streamBatches/5 {
				requests = append(requests, packet{opcode: opFlush})
			}
			for range 60 {
				requests = append(requests, s.packet())
			}
			if got, want := subject.askPackets(requests), reference.askPackets(requests); got != want {
				t.Fatalf("batch %d: %s", n, difference(got, want))
			}
			text.expect(s.filler(), "")
		}
		text.expectReadsFrom("dram", "pmem", "flash")
	})
}

// Every opcode, with every part of a body present or absent. Only the cases in which
// memcached loses its place in the input are left out.
func TestMalformedPacketsMatchMemcached(t *testing.T) {
	t.Parallel()
	var requests []string
	for opcode := range byte(0x25) {
		for _, extras := range []int{0, 4, 8, 20} {
			for _, body := range [][2]string{{"", ""}, {"k", ""}, {"", "v"}, {"k", "v"}, {strings.Repeat("k", 251), ""}} {
				p := packet{opcode: opcode, extras: strings.Repeat("\x00", extras), key: body[0], value: body[1]}
				losesPlace := (opcode == 0x1b || opcode == 0x1f) && extras+len(p.key) > 0 || opcode >= opTouch && extras == 4 && p.value != ""
				if opcode != opVersion && opcode != opStat && !losesPlace {
					requests = append(requests, p.encode())
				}
			}
		}
	}
	header := packet{opcode: opGet, key: "key"}.encode()
	requests = append(requests,
		header[:8]+words32(2)+header[12:], // a body shorter than its key
		packet{opcode: opStat, key: "bogus"}.encode(),
		packet{opcode: opSet, extras: words32(0, 0), key: "k", value: valueOf(0, 1<<20)}.encode(),
		packet{opcode: opAppend, key: "k", value: valueOf(0, 2<<20)}.encode(),
		packet{opcode: opNoop}.encode()+"\x81"+header[1:])

	memcached := startMemcached(t).RemoteAddr().String()
	outcome := func(t *testing.T, address, request string) (text string) {
		c := dial(t, "tcp", address)
		defer c.Close()
		c.send(request + packet{opcode: opVersion}.encode())
		for p, open := c.receive(); open; p, open = c.receive() {
			if p.opcode == opVersion {
				return text + "open"
			}
			p.cas = min(p.cas, 1)
			text += fmt.Sprintf("%+v ", p)
		}
		return text + "closed"
	}
	onEachEngine(t, func(t *testing.T, engine string) {
		nhcd := start(t, engine, "").Addresses()[0].String()
		for _, request := range append([]string{packet{opcode: opFlush}.encode()}, requests...) {
			if got, want := outcome(t, nhcd, request), outcome(t, memcached, request); got != want {
				t.Errorf("%.50q\n got %q\nwant %q", request, got, want)
			}
		}
	})
}

func TestBinaryStatGivesEveryGroup(t *testing.T) {
	s := start(t, "auto", smallTiers)
	text := connect(t, s)
	text.expect(set("k", "v"), "")
	for _, group := range []string{"", "settings", "items", "slabs", "sizes", "extstore", "tiers", "nhc"} {
		want, replies := text.stats(group), connect(t, s).call(packet{opcode: opStat, key: group})
		if last := replies[len(replies)-1]; len(replies) != len(want)+1 || last != (packet{opcode: opStat}) {
			t.Errorf("stat %s has %d replies for %d rows, and ends with %+v", group, len(replies), len(want), last)
		}
		for _, reply := range replies[:len(replies)-1] {
			if want[reply.key] == "" || reply.value == "" {
				t.Errorf("stat %s has the row %+v", group, reply)
			}
		}
	}
}
