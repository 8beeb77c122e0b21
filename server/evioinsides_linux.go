package server

import "golang.org/x/sys/unix"

// watchInput tells evio's poller whether to report input, which evio itself offers
// no way to stop.
func (c evioInsides) watchInput(on bool) error {
	event := unix.EpollEvent{Fd: int32(c.fd)}
	if on {
		event.Events = unix.EPOLLIN
	}
	return unix.EpollCtl(c.poller, unix.EPOLL_CTL_MOD, c.fd, &event)
}

// keepWakes stops evio from losing a Wake. It resets its eventfd after it has run
// the queued wakes, so one that comes in between waits for the poll to time out,
// 100 ms later. Edge-triggered, and under a number that evio does not know, the
// eventfd is never reset and reports every write.
func (c evioInsides) keepWakes() error {
	const edgeTriggered = 1 << 31
	return unix.EpollCtl(c.poller, unix.EPOLL_CTL_MOD, c.waker, &unix.EpollEvent{Fd: -1, Events: unix.EPOLLIN | edgeTriggered})
}
