package eviction

// victimShare is how much of what a hand passes is evicted. Less would choose better, and take longer.
// While nothing has hits, there is little to choose.
const victimShare, blindShare = 1.0 / 8, 1.0 / 3

// A Judge picks victims for one hand, which circles a cache's items a group at a time. It should come
// to the groups in no order of age or size. The zero value is ready.
type Judge struct {
	cutoff  cutoff
	scores  *scores
	group   *Group
	below   score // items leave
	run     run
	elapsed Tick // since the last visit of that group
}

// A Group is what is known of some items that lie together, so that a hand can pass them unseen.
type Group struct {
	visited Tick
	used    Tick  // none was last used before this
	largest int32 // size
}

// Reset is for a group that is empty.
func (g *Group) Reset(now Tick) { *g = Group{visited: now, used: now} }

// Add is for an item that joins the group.
func (g *Group) Add(h History, size int, now Tick) { g.cover(now-ageStarts[h.age(now)], size) }

func (g *Group) cover(used Tick, size int) {
	if g.largest = max(g.largest, int32(size)); int32(g.used-used) > 0 {
		g.used = used
	}
}

// Passes reports whether a group of some items can have no victim. It changes nothing in the group.
func (j *Judge) Passes(p *Policy, g *Group, items int) bool {
	j.follow(p)
	s := p.scores.Load()
	if s.now-g.visited >= revisit {
		return false
	}
	least, age, step := score(topScore), ageAfter(s.now-g.used), sizeStep(int(g.largest))
	for class := range Class(classes) {
		least = min(least, s.least[class][age]+s.bySize[kindOf(class)][step])
	}
	if least <= j.cutoff.at {
		return false
	}
	j.cutoff.add(least, items, int(g.largest))
	return true
}

// Visit comes before Evicts is asked about each of a group's items.
func (j *Judge) Visit(p *Policy, g *Group) {
	j.follow(p)
	now := p.Now()
	j.group, j.elapsed = g, now-g.visited
	j.below = j.cutoff.draw() // for the whole group, so that items of one age leave together
	g.Reset(now)
	j.Resume(p)
}

// Resume is for a visit that goes on after a pause.
func (j *Judge) Resume(p *Policy) { j.scores = p.scores.Load() }

// Evicts reports whether an item should leave, and otherwise lets it age.
func (j *Judge) Evicts(history *History, size int) bool {
	r := &j.run
	if *history != r.history || size != r.size {
		j.startRun(*history, size)
	}
	if r.items++; r.aged != r.history {
		*history = r.aged
	}
	return r.score < j.below
}

// A run is items in a row that are alike, as most of a group's are. They are judged once.
type run struct {
	history, aged History
	size, items   int
	score         score
}

func (j *Judge) startRun(h History, size int) {
	j.endRun()
	if j.run = (run{history: h, aged: h, size: size, score: j.scores.of(h, size)}); j.run.score < j.below {
		return
	}
	age := int(j.scores.ageOf[h&ageMask])
	if age >= exactAges {
		if h&ageMask >= stamps && age < ages-1 && j.scores.now%ticksOf(age) < j.elapsed {
			age++
		}
		j.run.aged = h.at(age)
	}
	j.group.cover(j.scores.now-ageStarts[age], size)
}

func (j *Judge) endRun() {
	j.cutoff.add(j.run.score, j.run.items, j.run.size)
	j.run = run{}
}

func (j *Judge) follow(p *Policy) {
	j.endRun()
	share := float32(victimShare)
	if !p.scores.Load().hasHits {
		share = blindShare
	}
	j.cutoff.follow(share, min(p.tickBytes.Load(), 1<<20))
}
