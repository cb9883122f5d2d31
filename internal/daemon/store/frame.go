package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"os"
	"syscall"
)

// pageHeader and metaPage are laid out as in version 2 of bbolt's file format.
type (
	pageHeader struct {
		ID           uint64
		Flags, Count uint16
		Overflow     uint32
	}
	metaPage struct {
		Header pageHeader
		Body   struct {
			Magic, Version, PageSize, Flags uint32
			Root                            [2]uint64
			Freelist, Pages, Transaction    uint64
		}
		Checksum uint64
	}
)

var errCutOff = errors.New("it is empty or cut off")

// checkLayout checks the structures that bbolt trusts when it opens a file. bbolt
// would skip a bad meta page, and silently lose the last commit. Such a page is real
// damage: it fits in one sector, so a power cut cannot leave it half written. A bad
// free list can make bbolt use all memory.
func checkLayout(file string) error {
	f, err := os.Open(file)
	if err != nil {
		return err
	}
	defer f.Close()
	// This is bbolt's own lock. Without it, another daemon's writes would look like damage.
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_SH|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return nil // bbolt waits for the lock, and reports a timeout.
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	first, err := readMeta(f, 0)
	if err != nil {
		return err
	}
	pageSize := uint64(first.Body.PageSize)
	second, err := readMeta(f, pageSize)
	if err != nil {
		return err
	}
	latest := first.Body
	if second.Body.Transaction > latest.Transaction {
		latest = second.Body
	}
	if latest.Pages*pageSize > uint64(info.Size()) {
		return errCutOff
	}
	var free struct {
		Header    pageHeader
		LongCount uint64
	}
	if err := readAt(f, latest.Freelist*pageSize, &free); err != nil {
		return err
	}
	count := uint64(free.Header.Count)
	if count == 0xFFFF {
		count = free.LongCount
	}
	if count > latest.Pages || latest.Freelist+uint64(free.Header.Overflow) >= latest.Pages {
		return errors.New("its list of free pages runs past the end")
	}
	walk := pageWalk{file: f, pageSize: pageSize, seen: make([]bool, latest.Pages)}
	return walk.visit(latest.Root[0])
}

func readMeta(f *os.File, offset uint64) (meta metaPage, err error) {
	if err := readAt(f, offset, &meta); err != nil {
		return meta, err
	}
	hash := fnv.New64a()
	if binary.Write(hash, binary.NativeEndian, meta.Body) != nil || hash.Sum64() != meta.Checksum {
		return meta, fmt.Errorf("the meta page at byte %d fails its checksum", offset)
	}
	return meta, nil
}

func readAt(f *os.File, offset uint64, v any) error {
	err := binary.Read(io.NewSectionReader(f, int64(offset), int64(binary.Size(v))), binary.NativeEndian, v)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutOff
	}
	return err
}
