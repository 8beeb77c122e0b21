package simulate

import "nhcd/bench/internal/traffic"

// SettledPart returns the requests of a load that changes, from when nhcd has been written twice the cache's
// size since the change until it has been once more.
func SettledPart(l *traffic.Load, capacity int) (from, to int) {
	p := NewPlayer(l, NewNHCD(l, capacity), 0)
	p.PlayTo(l.ChangeAt)
	p.Play(func(o Outcome) bool { return o.WrittenBytes < 2*l.Cache })
	from = p.At
	p.Play(func(o Outcome) bool { return o.WrittenBytes < l.Cache })
	return from, p.At
}

// BehindAFreshCache returns how many points more nhcd misses in that part for having had the load before the change.
func BehindAFreshCache(l *traffic.Load, capacity int) float64 {
	from, to := SettledPart(l, capacity)
	missRatio := func(start int) float64 {
		p := NewPlayer(l, NewNHCD(l, capacity), start)
		p.PlayTo(from)
		return p.PlayTo(to).MissRatio()
	}
	return missRatio(0) - missRatio(l.ChangeAt)
}
