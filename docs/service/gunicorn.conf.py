import os

wsgi_app = "service:app"
bind = "127.0.0.1:8000"
worker_class = "uvicorn_worker.UvicornWorker"
preload_app = True
control_socket_disable = True

# The workers already fill the cores, so each call keeps to one thread.
workers = os.cpu_count()
raw_env = ["TILTCAST_THREADS=1"]
