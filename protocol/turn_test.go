package protocol

import (
	"strings"
	"testing"

	"nhcd/internal/config"
)

func TestSessionDoesABoundedShareInEachTurnAndLosesNothing(t *testing.T) {
	const count = 10 * workPerTurn
	for request, leastTurns := range map[string]int{
		"incr n 1 noreply\r\n": 10, "get absent\r\n": 10, "\r\n": 10, "stats\r\n": count, "verbosity 0 noreply\r\n": count,
	} {
		input := "set n 0 0 1\r\n0\r\n" + strings.Repeat(request, count) + "get n\r\n"
		want, _ := converse(newHub(t), input)

		s, turns := newHub(t).NewSession(config.AnyProtocol, 0, func() {}), 1
		var got strings.Builder
		s.StartTurn()
		for s.Receive([]byte(input)); !s.Idle(); {
			if out := s.Output(); out != nil {
				got.Write(out)
			} else if turns++; s.Yielded() {
				s.StartTurn()
			} else {
				t.Fatalf("%q: the session has stopped, and wants no turn", request)
			}
		}
		if turns < leastTurns || got.String() != want {
			t.Errorf("%q took %d turns, and its replies are equal: %v", request, turns, got.String() == want)
		}
	}
}
