package traffic

import (
	"fmt"

	"nhcd/bench/internal/load"
)

// A cluster is one of Twitter's, by the statistics of Yang, Yue and Rashmi (OSDI '20; CC BY 4.0).
type cluster struct {
	number     int
	size       int // of key and value
	theta      float64
	sets       float64 // the share of requests
	oneHit     float64 // the share of keys that have one request
	perKey     float64 // the mean number of requests
	shortLived float64 // the share of items that live for five minutes or less
}

// These span the sizes, skews and shares of writes among the clusters that miss.
var clusters = []cluster{
	{4, 2506, 1.10, 0.07, 0.29, 26.5, 0.63},
	{7, 1953, 1.07, 0.18, 0, 72.9, 0},
	{12, 1074, 0.30, 0.80, 0.81, 1.3, 1},
	{13, 4310, 0.46, 0.62, 0.64, 1.6, 1},
	{29, 835, 1.23, 0.13, 0.23, 22.5, 0},
	{37, 20_206, 0.43, 0.37, 0.15, 3.8, 0.97},
	{40, 199, 0.86, 0.50, 0, 11.8, 0},
	{45, 130, 0.64, 0.15, 0.49, 2.9, 0},
	{50, 67_503, 1.28, 0.48, 0.08, 22.1, 0},
	{53, 9249, 1.21, 0.12, 0.13, 27.6, 0},
}

// Twitter returns a load like each of those clusters, with keys that come to eight times the cache.
// Sizes vary around the mean. A short life is scaled to half of the load's four seconds.
func Twitter() (recipes []Recipe) {
	const seconds, times, mostRequests = 4, 24, 300_000
	for _, c := range clusters {
		recipes = append(recipes, Recipe{fmt.Sprint("Twitter ", c.number), func() *Load {
			b, s := newBuilder(CacheFor(true)), sizes{c.size, 1}
			b.run(func(b *builder) source {
				next := beside(skewed(c.theta, 8, s), scan(s, false), c.oneHit/c.perKey)(b)
				return func() load.Request {
					return load.Request{Key: next().Key, Set: b.random.Float64() < c.sets, Fill: true}
				}
			}, min(times, max(4, mostRequests/b.itemsIn(1, s))))
			for key := range b.Shapes {
				if b.random.Float64() < c.shortLived {
					b.Shapes[key].TTL, b.PerSecond = seconds/2, len(b.Requests)/seconds
				}
			}
			return &b.Load
		}})
	}
	return recipes
}
