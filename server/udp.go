package server

import (
	"encoding/binary"
	"errors"
	"net"
	"runtime"
	"sync/atomic"

	"nhcd/internal/buffer"
	"nhcd/protocol"
)

// A datagram starts with four big-endian 16-bit numbers. A request must fit in one.
//
//	| request id | number of this datagram | datagrams in the message | 0 | payload |
const (
	datagramHeader  = 8
	datagramPayload = 1400 - datagramHeader
	maxDatagram     = 1 << 16
	datagramBacklog = 4 << 20 // asked of the kernel

	// A reply must be whole before its first datagram can say how many there are.
	maxUDPReply = 2 << 20
	// maxUDPWaiting is how many requests may wait for devices before reading stops.
	maxUDPWaiting = 16
	// maxUDPReplies bounds those of one listener that are being collected.
	maxUDPReplies = 2 * maxUDPReply
)

// A udpExchange is one request, with a session of its own.
type udpExchange struct {
	loop    *sharedLoop
	socket  net.PacketConn
	client  net.Addr
	id      uint16
	session *protocol.Session
	woken   chan struct{}
	reply   []byte
	all     *atomic.Int64 // the bytes of the listener's replies
	counted int           // of those
}

// serveUDP executes requests in the order of their arrival. Only those that have to
// wait are finished on another goroutine.
func (s *Server) serveUDP(l *listener, loop *sharedLoop) {
	socket, waiting, all := l.packets, make(chan struct{}, maxUDPWaiting), new(atomic.Int64)
	s.running.Go(func() {
		datagram := make([]byte, maxDatagram)
		for {
			n, client, err := socket.ReadFrom(datagram)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil || n <= datagramHeader || binary.BigEndian.Uint16(datagram[4:]) != 1 {
				continue
			}
			x := &udpExchange{loop: loop, socket: socket, all: all, client: client, id: binary.BigEndian.Uint16(datagram), woken: make(chan struct{}, 1)}
			x.loop.traffic.bytesRead.Add(uint64(n))
			x.begin(l, datagram[datagramHeader:n])
			if x.collect() {
				x.end()
				continue
			}
			waiting <- struct{}{}
			s.running.Go(func() {
				defer func() { <-waiting }()
				for done := false; !done; done = x.collect() {
					select {
					case <-x.woken:
					case <-s.closing.Done():
					}
				}
				x.end()
			})
		}
	})
}

func (x *udpExchange) begin(l *listener, request []byte) {
	x.loop.enter()
	defer x.loop.leave()
	x.loop.sessions++
	x.session = x.loop.hub.NewSession(l.address.Protocol, l.fd, func() { raise(x.woken) })
	x.session.StartTurn()
	x.session.Receive(request)
	x.session.EndInput()
}

// collect takes the replies that are ready, and reports whether there is no point in
// waiting for more.
func (x *udpExchange) collect() bool {
	x.loop.enter()
	defer x.loop.leave()
	for len(x.reply) <= maxUDPReply {
		output := x.session.Output()
		if output == nil && x.session.Yielded() {
			x.session.StartTurn()
			x.loop.leave()
			runtime.Gosched()
			x.loop.enter()
			continue
		}
		if output == nil {
			return x.session.Finished() || x.loop.server.closing.Err() != nil
		}
		if x.counted += len(output); x.all.Add(int64(len(output))) > maxUDPReplies && x.counted > datagramPayload {
			buffer.Put(output)
			x.reply = buffer.Append(x.reply[:0], []byte("SERVER_ERROR out of memory writing get response\r\n"))
			return true
		}
		x.reply = buffer.Append(x.reply, output)
		buffer.Put(output)
	}
	x.reply = append(x.reply[:0], "SERVER_ERROR reply too large for UDP\r\n"...)
	return true
}

func (x *udpExchange) end() {
	total := (len(x.reply) + datagramPayload - 1) / datagramPayload
	var datagram [datagramHeader + datagramPayload]byte
	binary.BigEndian.PutUint16(datagram[0:], x.id)
	binary.BigEndian.PutUint16(datagram[4:], uint16(total))
	for i := range total {
		binary.BigEndian.PutUint16(datagram[2:], uint16(i))
		size := datagramHeader + copy(datagram[datagramHeader:], x.reply[i*datagramPayload:])
		n, _ := x.socket.WriteTo(datagram[:size], x.client) // UDP may lose it anyway
		x.loop.traffic.bytesWritten.Add(uint64(n))
	}
	buffer.Put(x.reply)
	x.all.Add(-int64(x.counted))

	x.loop.finish(x.session, x.woken)
	x.session.Close()
	x.loop.leave()
}
