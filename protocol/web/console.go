package web

import (
	"embed"
	"io/fs"
	"net/http"
	"strings"
)

//go:embed console
var consoleFiles embed.FS

func serveConsole(w http.ResponseWriter, r *http.Request) {
	http.ServeFileFS(w, r, consoleFiles, "console/page.html")
}

// files serves the files, but not the folders, of a tree whose root is at base.
func files(base string, tree fs.FS) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		name := strings.TrimPrefix(r.URL.Path, base+"/")
		info, err := fs.Stat(tree, name)
		if err != nil || info.IsDir() {
			http.NotFound(w, r)
			return
		}
		http.ServeFileFS(w, r, tree, name)
	}
}
