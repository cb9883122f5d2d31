package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	bolt "go.etcd.io/bbolt"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// put writes a value with its checksum.
func put(b *bolt.Bucket, key, value []byte) error {
	sealed := append(make([]byte, 0, len(value)+crc32.Size), value...)
	return b.Put(key, binary.BigEndian.AppendUint32(sealed, checksum(key, value)))
}

// unseal checks what put wrote, and returns the value.
func unseal(key, sealed []byte) ([]byte, error) {
	// A damaged length can claim gigabytes.
	const most = 256 << 20
	end := len(sealed) - crc32.Size
	if end < 0 || end > most || len(key) > bolt.MaxKeySize || checksum(key, sealed[:end]) != binary.BigEndian.Uint32(sealed[end:]) {
		return nil, errors.New("a record fails its checksum")
	}
	return sealed[:end], nil
}

// each visits the values that put wrote. They are valid only during the transaction.
func each(b *bolt.Bucket, visit func(key, value []byte) error) error {
	if b == nil {
		return errors.New("a bucket is missing")
	}
	return b.ForEach(func(key, sealed []byte) error {
		value, err := unseal(key, sealed)
		if err != nil {
			return err
		}
		return visit(key, value)
	})
}
