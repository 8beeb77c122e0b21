//go:build debugtime

package protocol

import "time"

// debugtime moves the calendar forward by some seconds, for memcached's own tests.
func init() {
	adminCommands["debugtime"] = func(s *Session, args []string) string {
		seconds, ok := number(args, 0)
		if !ok {
			return errUnknown
		}
		s.hub.Clock.Skip(time.Duration(seconds) * time.Second)
		return replyOK
	}
}
