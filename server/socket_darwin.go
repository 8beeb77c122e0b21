package server

import "golang.org/x/sys/unix"

// unsentBytes returns how much a socket holds that its peer has yet to take.
func unsentBytes(fd int) (int, error) { return unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_NWRITE) }

// unreadBytes returns how much it holds for this end, or 0.
func unreadBytes(fd int) int {
	n, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_NREAD)
	return n
}

// setLowWater declines, as a socket's buffer would not grow to fit.
func setLowWater(int, int) bool { return false }

func readPartsNow(fd int, parts [][]byte) int {
	n, _ := unix.Readv(fd, parts)
	return max(n, 0)
}

func writeNow(fd int, p []byte) (int, error) { return unix.Write(fd, p) }

func writePartsNow(fd int, parts [][]byte) (sent int, isWhole bool) {
	sent, err := unix.Writev(fd, parts)
	if err != nil {
		return 0, false
	}
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	return sent, sent == size
}

func readNow(fd int, p []byte) (int, error) { return unix.Read(fd, p) }

func acceptNow(listening int) (int, error) {
	fd, _, err := unix.Accept(listening)
	if err == nil {
		unix.CloseOnExec(fd)
	}
	return fd, err
}
