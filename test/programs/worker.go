// Goroutines replace blocks for ever, under the collector and signal-based preemption; each line checks them all.
package main

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"sync/atomic"
	"time"
)

func blockOf(index int) []byte { return bytes.Repeat([]byte(fmt.Sprintf("%08d", index)), 2048) }

func main() {
	var blocks [2000]atomic.Value
	var progress atomic.Int64
	for index := range blocks {
		blocks[index].Store(blockOf(index))
	}
	for worker := 0; worker < 4; worker++ {
		go func() {
			for {
				index := int(progress.Add(1)) % len(blocks)
				blocks[index].Store(blockOf(index))
			}
		}()
	}
	fmt.Println("ready")
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		for before := progress.Load(); progress.Load() == before; {
			time.Sleep(time.Millisecond)
		}
		answer := "whole"
		for index := range blocks {
			if !bytes.Equal(blocks[index].Load().([]byte), blockOf(index)) {
				answer = "broken"
			}
		}
		fmt.Println(answer)
	}
}
