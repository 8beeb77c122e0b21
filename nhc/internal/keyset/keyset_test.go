package keyset

import (
	"math/rand/v2"
	"testing"

	"nhcd/internal/testenv"
)

func TestNoMemberIsLostAndFewStrangersPass(t *testing.T) {
	const members, strangers = 20_000, 1_000_000
	for bytesEach, most := range map[int64]int{8: 5, 2: 2500} {
		s, err := New(bytesEach * members)
		testenv.Must(t, err)
		adding, asking := rand.NewPCG(testenv.Seed(t), 0), rand.NewPCG(testenv.Seed(t), 0)
		for range members {
			s.Add(adding.Uint64() >> 17)
		}
		found, passed := 0, 0
		for n := range members + strangers {
			if has := s.Has(asking.Uint64() >> 17); has && n < members {
				found++
			} else if has {
				passed++
			}
		}
		if testenv.Must(t, s.Close()); found != members || passed > most {
			t.Errorf("with %d bytes each, %d members and %d strangers are found", bytesEach, found, passed)
		}
	}
}
