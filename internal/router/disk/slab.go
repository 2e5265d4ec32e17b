package disk

import (
	"math/bits"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Runs are read into huge pages. In small ones a read is some seventy scattered
// pieces, which take the kernel twice as long, and can halve a device's rate.

const (
	// roomSize has pages for the largest run, wherever in the first it starts.
	roomSize = (maxRunSize/pageSize + 2) * pageSize
	// RunMemory bounds what a Run takes, with its parsed packets.
	RunMemory = slabSize/runsPerSlab + 8<<10

	slabSize    = 2 << 20 // one huge page
	runsPerSlab = slabSize / roomSize
	allFree     = 1<<runsPerSlab - 1
	// slabIdle is how long an empty slab is kept.
	slabIdle = 10 * time.Second
)

// room is a run's part of a slab.
type room struct {
	pages []byte
	slab  *slab
	bit   uint32 // in slab.free
	users atomic.Int32
}

// A slab lies outside Go's heap, which cannot be asked for a whole huge page.
type slab struct {
	mapping []byte
	runs    [runsPerSlab]Run
	free    atomic.Uint32
	taken   time.Time // when a run last was
}

func newSlab() *slab {
	// Half is only there to be skipped, and takes no memory.
	memory, err := unix.Mmap(-1, 0, 2*slabSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	s := &slab{mapping: memory}
	if err != nil {
		memory = make([]byte, 2*slabSize)
	}
	memory = memory[-uintptr(unsafe.Pointer(&memory[0]))%slabSize:][:slabSize]
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // A kernel may have none.
	for i := range s.runs {
		s.runs[i].room = room{slab: s, bit: 1 << i, pages: memory[i*roomSize:][:roomSize:roomSize]}
	}
	s.free.Store(allFree)
	return s
}

// takeRun adds a slab only when all are full, so those who keep runs bound them.
// It prefers the first, so that the last fall empty.
func (s *Store) takeRun(now time.Time) *Run {
	i := slices.IndexFunc(s.slabs, func(b *slab) bool { return b.free.Load() != 0 })
	if i < 0 {
		i, s.slabs = len(s.slabs), append(s.slabs, newSlab())
		s.rouse() // The keeper frees it, even if the tier is off by now.
	}
	b := s.slabs[i]
	run := &b.runs[bits.TrailingZeros32(b.free.Load())]
	b.free.And(^run.bit)
	b.taken = now
	run.users.Store(1)
	return run
}

// freeSlabs gives back the empty ones that were last used by a time, and reports whether any slab is left.
func (s *Store) freeSlabs(usedBy time.Time) (left bool) {
	var idle []*slab
	s.mu.Lock()
	s.slabs = slices.DeleteFunc(s.slabs, func(b *slab) bool {
		unused := b.free.Load() == allFree && !b.taken.After(usedBy)
		if unused {
			idle = append(idle, b)
		}
		return unused
	})
	left = len(s.slabs) > 0
	s.mu.Unlock()
	for _, b := range idle {
		_ = unix.Munmap(b.mapping) // It fails only for a slab that fell back on the heap.
	}
	return left
}

// Retain keeps the bytes of a run's packets as they are until one more Release.
func (r *Run) Retain() { r.users.Add(1) }

// Release ends the use that Read or Retain began.
func (r *Run) Release() {
	if r.users.Add(-1) == 0 {
		r.slab.free.Or(r.bit)
	}
}
