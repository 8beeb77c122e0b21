package protocol

import "nhcd/internal/command"

// A request is the smallest unit of work: a command, or one key of a multi-get.
// Its slices point into the input.
type request struct {
	action  action
	quiet   bool // noreply
	last    bool // ends a get or gat
	withCAS bool
	exptime int32 // as the client gave it
	command command.Command
	reply   string

	// How to go on after this request.
	size int
	next parser
}

type action uint8

const (
	actReply       action = iota // sends reply, which may be empty
	actGet                       // of command.Key
	actGetAndTouch               // command is a Touch
	actChange                    // applies command
	actRefuseValue               // a value is too large for command
	actFlush                     // at exptime
	actStats                     // of the group in command.Value
	actVerbosity                 // sets it to command.Number
	actQuit                      // sends reply, and closes
)

// hasKey reports whether command.Key will be looked up.
func (r *request) hasKey() bool { return actGet <= r.action && r.action <= actRefuseValue }

// maxRelative is the longest exptime that counts from now. Larger ones are Unix
// times.
const maxRelative = 30 * 24 * 60 * 60

// expiryOf converts an exptime to Unix seconds, or 0 for never.
func expiryOf(exptime int32, now uint32) uint32 {
	switch {
	case exptime < 0:
		return 1
	case exptime == 0 || exptime > maxRelative:
		return uint32(exptime)
	default:
		return now + uint32(exptime)
	}
}
