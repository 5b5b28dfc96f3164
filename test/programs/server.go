// An HTTP server that says its port. With `steps`, its main goroutine sleeps between steps meanwhile.
package main

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"time"
)

func main() {
	listener, _ := net.Listen("tcp", "127.0.0.1:0")
	fmt.Println(listener.Addr().(*net.TCPAddr).Port)
	go http.Serve(listener, http.HandlerFunc(func(out http.ResponseWriter, _ *http.Request) { fmt.Fprint(out, "answer") }))
	for os.Args[1] == "steps" {
		time.Sleep(time.Second)
	}
	select {}
}
