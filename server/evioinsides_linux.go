package server

import "golang.org/x/sys/unix"

// privateSocketPrefix starts an abstract name, which needs no folder that may be written to.
const privateSocketPrefix = "@nhcd-"

func (in *evioInsides) watch(fd int) error {
	return unix.EpollCtl(in.poller, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Fd: int32(fd), Events: unix.EPOLLIN})
}

// watchInput tells evio's poller whether to report input, which evio itself offers
// no way to stop.
func (in *evioInsides) watchInput(fd int, on bool) error {
	event := unix.EpollEvent{Fd: int32(fd)}
	if on {
		event.Events = unix.EPOLLIN
	}
	return unix.EpollCtl(in.poller, unix.EPOLL_CTL_MOD, fd, &event)
}

// keepWakes stops evio from losing a Wake. It resets its eventfd after it has run
// the queued wakes, so one that comes in between waits for the poll to time out,
// 100 ms later. Edge-triggered, and under a number that evio does not know, the
// eventfd is never reset and reports every write.
func (in *evioInsides) keepWakes() error {
	const edgeTriggered = 1 << 31
	return unix.EpollCtl(in.poller, unix.EPOLL_CTL_MOD, in.waker, &unix.EpollEvent{Fd: -1, Events: unix.EPOLLIN | edgeTriggered})
}
