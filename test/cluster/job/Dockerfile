FROM warmpool-test
COPY . /job/
