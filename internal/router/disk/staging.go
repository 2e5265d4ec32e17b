package disk

import (
	"bytes"
	"cmp"
	"math/bits"
	"slices"
	"sync"
	"time"

	"edged/ndn"
)

const (
	// gather is how long a run waits for its other segments.
	gather = 2 * time.Second
	// batchSize is how much wakes the writer before its next round.
	batchSize = 4 << 20
	// runOverhead is the memory of a gathering with no packet.
	runOverhead = 1024
	// maxOpen bounds the runs that are gathering, of producers and of others
	// apart, and so the rate at which stray packets dirty the index.
	maxOpen = 1024
	// lasting is the least freshness for which a MustBeFresh Interest is worth a read.
	lasting = time.Minute
)

type packetBuffer [ndn.MaxPacketSize]byte

var packetBuffers = sync.Pool{New: func() any { return new(packetBuffer) }}

// gathering is a run in memory.
type gathering struct {
	place
	film     uint32
	flags    uint8
	erasures uint64
	arrived  time.Duration // of its first packet, on the forwarder's clock
	opened   time.Time
	segments uint32
	packets  [runLength][]byte
	memory   int
}

func (g *gathering) release() {
	for _, packet := range g.packets {
		if cap(packet) == len(packetBuffer{}) {
			packetBuffers.Put((*packetBuffer)(packet[:cap(packet)]))
		}
	}
}

// staging sorts packets into runs, however the films are interleaved.
type staging struct {
	open        map[uint64]*gathering
	openCount   [2]int // by flagChecked
	ready       []*gathering
	readyMemory int
	memory      int // with what the writer has taken
}

// Put offers a packet that came at now. The signer is the key that it was checked against, or nil.
func (s *Store) Put(d *ndn.Data, signer []byte, now time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.volume == nil || len(d.Wire) > ndn.MaxPacketSize {
		return
	}
	x, st, p := s.volume.index, &s.staging, s.ledger.locate(d.Name, signer)
	_, held := x.find(p.key, p.bit)
	g := st.open[p.key]
	if signer != nil && !p.changing && (held || g != nil && g.segments&p.bit != 0) {
		return // A producer's segments never change.
	}
	if p.changing {
		_, held = x.find(p.key, wholeRun)
	}
	// The old goes even if there is no room for the new.
	x.supersede(p.key, p.bit, p.version)
	if g != nil && (g.version != p.version || g.segments&p.bit != 0) {
		st.close(g)
		st.memory -= g.memory
		g.release()
		g, held = nil, true
	}
	// Anyone can draw any number of these. One matters only where it withdraws something.
	if d.ContentType == ndn.ContentNack && !held {
		return
	}
	flags := uint8(0)
	if signer != nil {
		flags = flagChecked
	}
	if st.memory+runOverhead+ndn.MaxPacketSize > StagingSize || g == nil && st.openCount[flags] >= maxOpen {
		s.stats.Skipped++
		return
	}
	if g == nil {
		g = &gathering{place: p, film: filmOf(d.Name), flags: flags, erasures: s.ledger.saved, arrived: now, opened: s.now()}
		st.begin(g)
	}
	if d.Freshness >= lasting && !p.changing {
		g.flags |= flagLasting
	}
	if st.add(g, p.bit, d.Wire); st.readyMemory >= batchSize || st.memory > StagingSize/4*3 {
		s.rouse()
	}
}

func (st *staging) begin(g *gathering) {
	if st.open == nil {
		st.open = map[uint64]*gathering{}
	}
	st.open[g.key], g.memory = g, runOverhead
	st.openCount[g.flags&flagChecked]++
	st.memory += runOverhead
}

func (st *staging) add(g *gathering, bit uint32, wire []byte) {
	var packet []byte
	if len(wire) > ndn.MaxPacketSize/2 {
		packet = append(packetBuffers.Get().(*packetBuffer)[:0], wire...)
	} else {
		packet = bytes.Clone(wire)
	}
	g.packets[bits.TrailingZeros32(bit)] = packet
	g.memory += cap(packet)
	st.memory += cap(packet)
	if g.segments |= bit; g.segments == wholeRun {
		st.finish(g)
	}
}

func (st *staging) close(g *gathering) {
	delete(st.open, g.key)
	st.openCount[g.flags&flagChecked]--
}

func (st *staging) finish(g *gathering) {
	st.close(g)
	st.ready, st.readyMemory = append(st.ready, g), st.readyMemory+g.memory
}

// take returns the whole runs, and those that were opened by a time. Each film's
// lie together, since a block is kept or dropped whole.
func (st *staging) take(openedBy time.Time) []*gathering {
	for _, g := range st.open {
		// So many are filling at once that they cannot all wait.
		if !g.opened.After(openedBy) || st.memory-st.readyMemory > StagingSize/3*2 {
			st.finish(g)
		}
	}
	taken := st.ready
	st.ready, st.readyMemory = nil, 0
	slices.SortStableFunc(taken, func(a, b *gathering) int { return cmp.Compare(a.order(), b.order()) })
	return taken
}

// order keeps an object's versions as they came.
func (g *gathering) order() uint32 {
	if g.changing {
		return 0
	}
	return g.film
}
