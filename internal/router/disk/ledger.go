package disk

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"

	"edged/internal/format/atomicfile"
	"edged/ndn"
)

const (
	ledgerName = "disk-cache"
	// Past maxErasures, the oldest is widened to all that was cached before it.
	maxErasures = 1024
	// A longer prefix is cut short, which erases more.
	maxErasedName = 512
)

// ledger is what must hold while the drive is away, so it lives in state_dir.
// Without it there is a new secret, and nothing on the drive is found.
type ledger struct {
	Secret [16]byte
	// Count numbers the erasures. A run carries the count from when it was opened.
	Count    uint64
	Erasures []erasure
	// Drive is a folder that has been seen on a drive of its own.
	Drive string

	path   string
	stored bool
	saved  uint64 // Count, as far as a restart would remember it

	lastInput []byte // that locate hashed
	lastKey   uint64
}

type erasure struct {
	Number uint64
	Prefix []byte
}

func loadLedger(stateDir string) ledger {
	path := filepath.Join(stateDir, ledgerName)
	var l ledger
	raw, err := os.ReadFile(path)
	body := raw[min(len(raw), 4):]
	if err == nil && len(body) > 0 && le.Uint32(raw) == crc32.ChecksumIEEE(body) && json.Unmarshal(body, &l) == nil {
		l.path, l.stored, l.saved = path, true, l.Count
		return l
	}
	// A file that cannot be read today may be read tomorrow, so an erasure replaces it.
	l = ledger{path: path, stored: len(raw) > 0 || os.IsPermission(err) && exists(path)}
	rand.Read(l.Secret[:])
	return l
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// Erase hides all that is stored under prefix, whether or not the drive is there.
// SaveErasures makes that outlast the process.
func (s *Store) Erase(prefix ndn.Name) {
	for len(prefix) > maxErasedName {
		prefix, _ = prefix.CutLast()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	l := &s.ledger
	if !l.stored && !s.started {
		return
	}
	l.Count++
	l.Erasures = slices.DeleteFunc(l.Erasures, func(e erasure) bool { return ndn.Name(e.Prefix).HasPrefix(prefix) })
	if l.Erasures = append(l.Erasures, erasure{l.Count, prefix.Clone()}); len(l.Erasures) > maxErasures {
		l.Erasures = slices.Delete(l.Erasures, 0, 1)
		l.Erasures[0].Prefix = nil
	}
}

// erasedSince lists the later erasures that may touch names under stem.
func (l *ledger) erasedSince(count uint64, stem ndn.Name) (prefixes []ndn.Name) {
	for _, e := range l.Erasures {
		if prefix := ndn.Name(e.Prefix); e.Number > count && (stem.HasPrefix(prefix) || prefix.HasPrefix(stem)) {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}

// SaveErasures writes to state_dir, and never waits for the drive.
func (s *Store) SaveErasures() error {
	s.mu.Lock()
	unsaved := s.ledger.saved != s.ledger.Count
	s.mu.Unlock()
	if !unsaved {
		return nil
	}
	return s.saveLedger()
}

func (s *Store) saveLedger() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	l := s.ledger
	l.Erasures = slices.Clone(l.Erasures)
	s.mu.Unlock()
	body, err := json.Marshal(l)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(l.path), 0o700)
	}
	if err == nil {
		err = atomicfile.Write(l.path, append(le.AppendUint32(nil, crc32.ChecksumIEEE(body)), body...), 0o600)
	}
	if err != nil {
		return fmt.Errorf("%w; make state_dir writable", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ledger.stored, s.ledger.saved = true, l.Count
	return nil
}
