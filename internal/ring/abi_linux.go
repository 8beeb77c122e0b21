package ring

// The kernel's interface, from linux/io_uring.h.

const (
	setupCQSize       = 1 << 3
	setupSubmitAll    = 1 << 7
	setupSingleIssuer = 1 << 12
	setupDeferTaskrun = 1 << 13

	enterGetEvents = 1 << 0
	enterExtArg    = 1 << 3

	registerBufferRing = 22
	bufferIncremental  = 1 << 1

	offsetRings       = 0
	offsetSubmissions = 0x10000000

	opPoll   = 6
	opCancel = 14
	opRead   = 22
	opSend   = 26
	opRecv   = 27

	submitSelectBuffer = 1 << 5
	submitSkipSuccess  = 1 << 6
	recvPollFirst      = 1 << 0
	recvMultishot      = 1 << 1

	completionHasBuffer   = 1 << 0
	completionMore        = 1 << 1
	completionBufferMore  = 1 << 4
	completionBufferShift = 16
)

type setupParams struct {
	submissions, completions uint32
	flags                    uint32
	_                        [7]uint32
	sq                       struct {
		head, tail, _, _, _, _, array uint32
		_                             [3]uint32
	}
	cq struct {
		head, tail, _, _, _, entries uint32
		_                            [4]uint32
	}
}

type submission struct {
	opcode   uint8
	flags    uint8
	priority uint16 // flags, for a receive
	fd       int32
	offset   uint64
	address  uint64
	length   uint32
	opFlags  uint32
	tag      uint64
	_        uint16 // the buffer group, always 0
	_        [22]byte
}

// A Completion is the outcome of an operation.
type Completion struct {
	Tag    uint64
	result int32
	flags  uint32
}

type waitArgument struct {
	_       [2]uint64
	timeout uint64 // the address of a timespec, or 0
}

type bufferRegistration struct {
	address uint64
	entries uint32
	_       uint16 // group 0
	flags   uint16
	_       [24]byte
}

type bufferEntry struct {
	address   uint64
	length    uint32
	idAndTail uint32 // the buffer's id; above it, in the first entry only, the ring's tail
}
